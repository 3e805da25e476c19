"""What a block of an array's entries says about the array, and about each of its axes."""

import math
from typing import NamedTuple

import numpy as np

from offsetjax.datasets._inspecting.sample import quickly_opened
from offsetjax.datasets._reading.formats import Variable, as_numbers

_BLOCK_ENTRIES, _STRETCHES, _FEWEST_ENTRIES = 2**16, 16, 200
# The variance of log |h|^2 under Rayleigh fading.
_FADING = math.pi**2 / 6


class Traits(NamedTuple):
    """For each axis. Users differ in gain, antennas hardly, and tones and soundings drift."""

    spread: list[float]  # the variance of log |h|^2 along it, over that of fading alone
    # [a, b] is 1 if neighbours along a are alike along b, up to a phase, and 0 by chance.
    near: np.ndarray  # so [a, a] is 1 if the phase turns steadily along a, and 0 if it jumps
    least: np.ndarray  # `near` on the worst eighth of the pairs, as where a panel's columns end
    far: np.ndarray  # `near` for entries that lie half of the axis apart
    one_way: list[float]  # 1 if the phase always turns the same way, as delays make it
    noise: float  # a difference in spread that chance could give


def block_of(variable: Variable) -> np.ndarray | None:
    """The middle of each axis, and stretches from all along the longest. None if that is slow."""
    if (fetch := quickly_opened(variable)) is None:
        return None
    if not (shape := variable.shape):
        return fetch(()).astype(float)
    longest = int(np.argmax(shape))
    sides = [min(size, 512 if axis == longest else 32) for axis, size in enumerate(shape)]
    while math.prod(sides) > _BLOCK_ENTRIES:
        widest = int(np.argmax([x / 8 if i == longest else x for i, x in enumerate(sides)]))
        sides[widest] = -(-sides[widest] // 2) if sides[widest] > 1 else 1
    box = [slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True)]
    count = 1 if sides[longest] == shape[longest] else max(1, min(_STRETCHES, sides[longest] // 8))
    length, blocks = sides[longest] // count | (count > 1), []  # odd, so seams are no period
    for start in np.linspace(0, shape[longest] - length, count).astype(int).tolist():
        box[longest] = slice(start, start + length)
        blocks.append(as_numbers(fetch(tuple(box))))
    with np.errstate(all="ignore"):
        return np.concatenate(blocks, longest).astype(complex if variable.is_complex else float)


def traits_of(block: np.ndarray | None) -> Traits | None:
    if block is None:
        return None
    with np.errstate(all="ignore"):
        size = abs(block)
        known = np.isfinite(size) & (size > 0)
        if known.sum() < _FEWEST_ENTRIES:
            return None
        level = np.where(known, 2 * np.log(size), 0)
        turn = np.where(known, block / size, 0)
    turn *= abs(turn.sum()) < 0.85 * known.sum()  # a phase that all entries share tells nothing
    spread, one_way, (near, least, far) = [], [], np.zeros((3, block.ndim, block.ndim))
    for axis, length in enumerate(block.shape):
        counts = known.sum(axis, keepdims=True)
        centred = (level - level.sum(axis, keepdims=True) / np.maximum(counts, 1)) * known
        freedom = int(np.maximum(counts - 1, 0).sum())
        spread.append(float((centred**2).sum()) / freedom / _FADING if freedom else math.nan)
        for alike, lag in ((far, max(length // 2, 1)), (near, 1)):
            later = np.arange(lag, length)
            steps = turn.take(later, axis) * turn.take(later - lag, axis).conj()
            alike[axis] = [_agreement(steps, along) for along in range(block.ndim)]
        eighths = [steps.take(later[i::8] - 1, axis) for i in range(min(8, length - 1) or 1)]
        least[axis] = [min(_agreement(x, along) for x in eighths) for along in range(block.ndim)]
        one_way.append(abs(steps.imag.sum()) / max(abs(steps.imag).sum(), 1))
    return Traits(spread, near, least, far, one_way, 0.1 + 8 / math.sqrt(known.sum()))


def _agreement(turns: np.ndarray, axis: int) -> float:
    """The mean cosine of the angle between any two along the axis."""
    counts = np.count_nonzero(turns, axis)
    return np.sum(abs(turns.sum(axis)) ** 2 - counts) / max(np.sum(counts * (counts - 1)), 1)


def finite(block: np.ndarray | None) -> np.ndarray:
    return np.zeros(0) if block is None else block[np.isfinite(block)]


def is_constellation(block: np.ndarray | None) -> bool:
    """Symbols take a few values on a grid, again and again."""
    values = finite(block)
    distinct = np.unique(values)
    return 1 < len(distinct) <= min(256, len(values) // 16) and len(np.unique(distinct.real)) <= 16


def is_centred(block: np.ndarray | None) -> bool:
    """A real or imaginary part swings about zero, unlike a magnitude or most coordinates."""
    values = finite(block)
    values = values[values != 0]
    return len(values) < 16 or 0.1 < np.mean(values < 0) < 0.9


def could_be_parts(first: np.ndarray, second: np.ndarray) -> bool:
    """They swing about zero apart from each other, unlike a channel and its estimate."""
    both = np.isfinite(first) & np.isfinite(second)
    a, b = (each[both] / max(abs(each[both]).max(initial=0), 1e-300) for each in (first, second))
    apart = (a @ b) ** 2 < 0.5 * (a @ a) * (b @ b)
    return bool(apart and is_centred(a) and is_centred(b))


def amplitude_among(*pair: np.ndarray) -> int | None:
    """Which of two is an amplitude, if the other is a phase: it fills one turn, and no more."""
    pair = tuple(map(finite, pair))
    sizes = [i for i in (0, 1) if pair[i].size and pair[1 - i].size and pair[i].min() >= 0]
    # Radians first, since an amplitude may span what degrees do.
    found = [i for i in sizes if 6 < np.ptp(pair[1 - i]) < 6.3]
    return next(iter(found + [i for i in sizes if is_in_degrees(pair[1 - i])]), None)


def is_in_degrees(phase: np.ndarray | None) -> bool:
    """A phase that was unwrapped goes beyond a turn too, but it does not fill 360 and end there."""
    values = finite(phase)
    return bool(values.size and abs(values).max() <= 360 and 270 < np.ptp(values) <= 360)


def rising_axes(block: np.ndarray | None) -> list[int]:
    """Among the axes longer than 1, those along which the entries nearly always grow."""
    if block is None:
        return []
    long = block.squeeze()
    with np.errstate(invalid="ignore"):
        return [axis for axis in range(long.ndim) if np.mean(np.diff(long, axis=axis) > 0) > 0.9]

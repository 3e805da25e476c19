"""A few measurements of an array and of each of its axes, from a block that is quick to read."""

import math
from typing import NamedTuple

import numpy as np

from offsetjax.datasets._reading.variable import Variable

_BLOCK_ENTRIES, _STRETCHES = 2**16, 16
ALIKE, RELATED, SERIES = 0.6, 0.2, 8  # two degrees of likeness, and the shortest series
JUMPS = 0.1  # how little a radio's phase agrees from one sounding to the next


class Measured(NamedTuple):
    """For each axis. Users differ in gain, antennas hardly, and tones and soundings drift."""

    spread: np.ndarray  # the deviation of the gain along it in dB, which fading alone makes 5.6
    # [a, b] is 1 if neighbours along a have the same phases along b, up to a turn, and 0 by chance.
    near: np.ndarray  # so [a, a] is 1 if the phase turns steadily along a, and 0 if it jumps
    far: np.ndarray  # the same for entries that lie half of the block apart
    one_way: np.ndarray  # 1 if the phase always turns the same way, as delays make it


def block_of(variable: Variable) -> np.ndarray:
    """The middle of each axis, and stretches from all along the longest."""
    shape = variable.shape
    if variable.size <= 1:
        return np.ravel(variable.fetch(tuple(slice(0, size) for size in shape)))
    longest = int(np.argmax(shape))
    sides = [min(size, 1024 if axis == longest else 32) for axis, size in enumerate(shape)]
    while math.prod(sides) > _BLOCK_ENTRIES:
        widest = int(np.argmax([x / 8 if i == longest else x for i, x in enumerate(sides)]))
        sides[widest] = -(-sides[widest] // 2)
    box = [slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True)]
    count = 1 if sides[longest] == shape[longest] else max(1, min(_STRETCHES, sides[longest] // 32))
    length, blocks = sides[longest] // count, []
    if count > 1:
        length -= 1 - length % 2  # odd, so that the seams are no period
    for start in np.linspace(0, shape[longest] - length, count).astype(int).tolist():
        box[longest] = slice(start, start + length)
        blocks.append(variable.fetch(tuple(box)))
    with np.errstate(all="ignore"):
        return np.concatenate(blocks, longest).astype(complex if variable.is_complex else float)


def measure(block: np.ndarray) -> Measured:
    with np.errstate(all="ignore"):
        turn = block / (size := abs(block))
        known = np.isfinite(size) & np.isfinite(turn)
        level, turn = np.where(known, 20 * np.log10(size), 0), np.where(known, turn, 0)
    found = Measured(*(np.zeros((block.ndim,) * count) for count in (1, 2, 2, 1)))
    for axis, length in enumerate(block.shape):
        counts = known.sum(axis, keepdims=True)
        centred = (level - level.sum(axis, keepdims=True) / np.maximum(counts, 1)) * known
        found.spread[axis] = math.sqrt((centred**2).sum() / max(np.maximum(counts - 1, 0).sum(), 1))
        near, far = (_steps(turn, axis, lag) for lag in (1, max(length // 2, 1)))
        # The worst eighth of the pairs counts, as where the columns of a panel of antennas end.
        parts = [near.take(range(i, length - 1, 8), axis) for i in range(8 if length > 16 else 0)]
        for along in range(block.ndim):
            found.near[axis, along] = min(_agreement(x, along) for x in parts or [near])
            found.far[axis, along] = _agreement(far, along)
        found.one_way[axis] = abs(near.imag.sum()) / max(abs(near.imag).sum(), 1)
    return found


def mean_gain_db(block: np.ndarray) -> float:
    """Of the entries that are finite and not zero; 0 without any."""
    if not (sizes := finite(abs(block[block != 0]))).size:
        return 0.0
    peak = sizes.max()  # squares of the sizes themselves could overflow
    return float(10 * np.log10(np.mean((sizes / peak) ** 2)) + 20 * np.log10(peak))


def finite(block: np.ndarray) -> np.ndarray:
    return block[np.isfinite(block)]


def is_in_degrees(phase: Variable) -> bool:
    """A phase that was unwrapped goes beyond a turn too, but it does not fill 360 and end there."""
    values = finite(block_of(phase))
    return bool(values.size and abs(values).max() <= 360 and 270 < np.ptp(values) <= 360)


def _steps(turn: np.ndarray, axis: int, lag: int) -> np.ndarray:
    later = np.arange(lag, turn.shape[axis])
    return np.asarray(turn.take(later, axis) * turn.take(later - lag, axis).conj())


def _agreement(turns: np.ndarray, axis: int) -> float:
    """The mean cosine of the angle between any two along the axis."""
    counts = np.count_nonzero(turns, axis)
    return float(np.sum(abs(turns.sum(axis)) ** 2 - counts) / max(np.sum(counts * (counts - 1)), 1))

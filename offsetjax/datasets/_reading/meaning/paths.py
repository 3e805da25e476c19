"""From paths and their delays to tones: h(f) = sum of a * exp(-2j pi f tau) over the paths."""

import functools
import itertools
import math
import operator

import numpy as np

from offsetjax.datasets._reading.formats import Box, Fetch, Variable, as_numbers
from offsetjax.datasets._reading.formats.base.variable import as_complex, computed, reshaped
from offsetjax.datasets._reading.meaning.axes import Axes, extents

_ENTRIES_AT_ONCE = 2**21
# Sionna leaves out the antennas and the time: by the paths' number of axes, the axes of the delays.
_SIONNA = {7: (0, 1, 3, 5), 6: (0, 2, 4)}


def as_tones(
    paths: Variable, delays: Variable, axes: Axes, count: int, spacing: float
) -> tuple[Variable, Axes]:
    """The path axis becomes a frequency axis. `paths` has the axes' shape, and both parts."""
    at = axes.names.index("path")
    delays = reshaped(delays, line_up_delays(delays, axes))
    dtype = np.result_type(paths.number_type, np.complex64)

    def open_() -> Fetch:
        fetch_paths, fetch_delays = paths.open(), delays.open()

        def fetch(box: Box) -> np.ndarray:
            frequencies = (np.arange(box[at].start, box[at].stop) - count // 2) * spacing
            shared = [x if n > 1 else slice(0, 1) for x, n in zip(box, delays.shape, strict=True)]
            rest, own = (extents([*each[:at], *each[at + 1 :]]) for each in (box, shared))
            each_path = max(math.prod(rest), math.prod(own) * len(frequencies))
            step = max(1, _ENTRIES_AT_ONCE // each_path)

            def share(first: int) -> np.ndarray:
                some = slice(first, min(first + step, axes.shape[at]))
                a = as_numbers(fetch_paths((*box[:at], some, *box[at + 1 :])))
                tau = fetch_delays((*shared[:at], some, *shared[at + 1 :]))
                a, tau = np.moveaxis(a, at, -1), np.moveaxis(tau, at, -1)
                return _summed(a, tau, frequencies, dtype)

            total = functools.reduce(operator.iadd, map(share, range(0, axes.shape[at], step)))
            return np.moveaxis(total, -1, at)

        return fetch

    names = tuple("frequency" if name == "path" else name for name in axes.names)
    shape = (*axes.shape[:at], count, *axes.shape[at + 1 :])
    # No tones lie under 1 Hz apart. Such a spacing is the way to read delays in nanoseconds.
    unit = "Hz" if spacing >= 1 else "GHz, with the delays in ns"
    note = (
        f"The {axes.shape[at]} paths of {paths.name}, delayed by {delays.name}, were summed on "
        f"{count} tones, from {-(count // 2)} to {(count - 1) // 2} times {spacing:g} {unit}."
    )
    return computed(paths, dtype, open_, shape=shape, notes=(*paths.notes, note)), Axes(
        names, shape
    )


def _summed(a: np.ndarray, tau: np.ndarray, frequencies: np.ndarray, dtype: np.dtype) -> np.ndarray:
    with np.errstate(all="ignore"):
        if not (known := np.isfinite(tau)).all():
            # Links with fewer paths are padded with NaN. A real path with no delay stays a fault.
            a = np.where(known, a, np.where((a == 0) | np.isnan(a), 0, np.nan))
            tau = np.where(known, tau, 0)
        # Whole turns go first, in double precision, so that the rest may be in single.
        cycles = tau.astype(float)[..., None] * frequencies
        angles = (2 * np.pi * (np.rint(cycles) - cycles)).astype(np.finfo(dtype).dtype)
        turns = as_complex(np.cos(angles), np.sin(angles))
        # Antennas that share their delays are the rows of one product.
        shared = [axis for axis, size in enumerate(tau.shape[:-1]) if size == 1]
        last = list(range(a.ndim - 1 - len(shared), a.ndim - 1))
        rows, turns = np.moveaxis(a, shared, last), turns.squeeze(tuple(shared))
        product = (
            np.ascontiguousarray(rows, dtype).reshape(*turns.shape[:-2], -1, a.shape[-1]) @ turns
        )
        return np.moveaxis(product.reshape(*rows.shape[:-1], -1), last, shared)


def line_up_delays(delays: Variable, axes: Axes) -> tuple[int, ...]:
    """The delays' shape with an axis for each of the paths', of size 1 where they repeat."""
    if delays.is_complex:
        raise ValueError(f"--delays must name real numbers, but {delays} is complex")
    at, shape = axes.names.index("path"), delays.shape
    usual = _SIONNA.get(len(axes.shape), ())
    for on in (usual if at in usual[-1:] else (), range(len(axes.shape)), range(at + 1)):
        padded = shape + (1,) * (len(on) - len(shape) if delays.matlab else 0)
        if len(on) == len(padded) and (placed := _place(padded, tuple(on), axes)):
            return placed
    sizes = tuple(size for size in shape if size > 1)
    long = [axis for axis, size in enumerate(axes.shape) if size > 1]
    fits = {x for on in itertools.combinations(long, len(sizes)) if (x := _place(sizes, on, axes))}
    # A delay that differs between antennas is the rarer kind.
    fits = {x for x in fits if all(x[axis] == 1 for axis in axes.positions("row"))} or fits
    if len(fits) == 1:
        return fits.pop()
    cause = "could run along different axes" if fits else "does not fit"
    raise ValueError(
        f"--delays: {delays} {cause} of the paths, ({', '.join(axes.names)}) of shape "
        f"{axes.shape}. Save it with that shape, where an axis of size 1 repeats"
    )


def _place(shape: tuple[int, ...], on: tuple[int, ...], axes: Axes) -> tuple[int, ...] | None:
    placed = [1] * len(axes.shape)
    for axis, size in zip(on, shape, strict=True):
        if size not in (1, axes.shape[axis]):
            return None
        placed[axis] = size
    at = axes.names.index("path")
    return tuple(placed) if placed[at] == axes.shape[at] else None

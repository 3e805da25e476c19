"""Arrays in one file or many, seen as one array of (realizations, users, antennas)."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from offsetjax.datasets._reading.meaning.axes import Axes, boxes
from offsetjax.datasets._reading.variable import Box, Variable, extents

ALIGNMENT = 64  # JAX takes an array that starts on so many bytes without copying it
# The most that is decoded at once to pick scattered users from.
_WINDOW_BYTES = 2**25
_TILE = 127  # odd, so that rows fall in different cache sets


class Stored:
    """The files are joined along one axis. Each has an array, or a real and an imaginary one, whose
    axes line up with the whole and repeat where they have size 1."""

    def __init__(
        self, axes: Axes, of_file: Callable[[int], list[Variable]], lengths: list[int], join: int
    ) -> None:
        self.axes, self._of_file, self._join = axes, of_file, join
        self._edges = np.array([0, *itertools.accumulate(lengths)])

    def read(self, start: int, stop: int, users: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Realizations `start:stop` of `users`, which index the merged user axes."""
        axes = self.axes
        out = empty_aligned((stop - start, len(users), axes.count("row")), dtype)
        where = np.zeros((len(axes.shape), len(users)), np.intp)
        where[axes.positions("user")] = np.unravel_index(users, axes.sizes("user"))
        done = 0
        for batch in boxes(axes.sizes("batch"), start, stop) if stop > start else ():
            box = [slice(0, size) for size in axes.shape]
            for axis, span in zip(axes.positions("batch"), batch, strict=True):
                box[axis] = span
            target = out[done : done + math.prod(extents(batch))]
            done += len(target)
            target = target.reshape(*extents(batch), len(users), *axes.sizes("row"))
            # Too large a number becomes infinity, which comes out as INVALID_INPUT.
            with np.errstate(over="ignore", invalid="ignore"):
                self._fill(target, box, where)
        return out

    def _fill(self, target: np.ndarray, box: list[slice], where: np.ndarray) -> None:
        """Share a block out among the files."""
        join, edges = self._join, self._edges
        if self.axes.names[join] == "user":
            files = np.searchsorted(edges, where[join], "right") - 1
            order = np.argsort(files, kind="stable")
            for slots in np.split(order, np.flatnonzero(np.diff(files[order])) + 1):
                index, local = int(files[slots[0]]), where[:, slots]
                local[join] -= edges[index]
                self._fill_part(target, index, box, local, slots)
            return
        start, stop = box[join].start, box[join].stop
        before = (slice(None),) * self.axes.positions("batch").index(join)
        for index in range(np.searchsorted(edges, start, "right") - 1, edges.searchsorted(stop)):
            edge = int(edges[index])
            low, high = max(start, edge), min(stop, int(edges[index + 1]))
            box[join] = slice(low - edge, high - edge)
            share = target[(*before, slice(low - start, high - start))]
            self._fill_part(share, index, box, where, np.arange(where.shape[1]))

    def _fill_part(
        self, target: np.ndarray, index: int, box: list[slice], where: np.ndarray, slots: np.ndarray
    ) -> None:
        """Copy the users at `where` in one file to `slots` of the target's user axis."""
        user_axes, parts = self.axes.positions("user"), self._of_file(index)
        batch = (slice(None),) * len(self.axes.positions("batch"))
        box = list(box)
        for group in self._windows(parts, target, where[user_axes]):
            places, into = where[user_axes][:, group], slots[group]
            low, high = places.min(1), places.max(1) + 1
            for axis, first, end in zip(user_axes, low.tolist(), high.tolist(), strict=True):
                box[axis] = slice(first, end)
            places = places - low[:, None]
            blocks = self._blocks(parts, tuple(box))
            flat = np.ravel_multi_index(tuple(places), high - low)
            whole = len(flat) == math.prod(high - low) and _is_run(flat) and _is_run(into)
            halves = (target,) if len(blocks) == 1 else (target.real, target.imag)
            for half, block in zip(halves, blocks, strict=True):
                if whole:  # only splits an axis, so this is a view and there is one copy
                    _copy(half[(*batch, slice(into[0], into[-1] + 1))].reshape(block.shape), block)
                else:
                    half[(*batch, into)] = block[(*batch, *places)]

    def _windows(self, parts: list[Variable], target: np.ndarray, places: np.ndarray) -> list[Any]:
        """Groups of users that lie close enough together to be decoded at once."""
        if not (skips := [x.skip_bytes for x in parts if x.skip_bytes is not None]):
            return [np.arange(places.shape[1])]
        user_bytes = target.nbytes // target.shape[len(self.axes.positions("batch"))]
        flat = np.ravel_multi_index(tuple(places), self.axes.sizes("user"))
        order = np.argsort(flat, kind="stable")
        windows = flat[order] // max(1, _WINDOW_BYTES // user_bytes)
        far = (np.diff(flat[order]) - 1) * user_bytes > min(skips)
        groups = np.split(order, np.flatnonzero(far | (np.diff(windows) > 0)) + 1)
        return [np.sort(group) for group in groups]

    def _blocks(self, parts: list[Variable], box: Box) -> Sequence[np.ndarray]:
        """A block, or its real and imaginary parts, with axes (batch..., user..., antenna...)."""
        own = tuple(x if n > 1 else slice(0, 1) for x, n in zip(box, parts[0].shape, strict=True))
        order = self.axes.positions("complex", "batch", "user", "row")
        blocks = [np.broadcast_to(x.fetch(own), extents(box)).transpose(order) for x in parts]
        return list(blocks[0]) if "complex" in self.axes.names else blocks


def empty_aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + ALIGNMENT, np.uint8)
    skip = -memory.ctypes.data % ALIGNMENT
    return memory[skip : skip + size].view(dtype).reshape(shape)


def _copy(target: np.ndarray, block: np.ndarray) -> None:
    if len(block) <= _TILE or block.strides[0] != block.itemsize:
        target[...] = block
        return
    # Where the batch runs fastest, as in Fortran order, transpose tiles that fit in the cache.
    for start in range(0, len(block), _TILE):
        target[start : start + _TILE] = block[start : start + _TILE].copy("K")


def _is_run(indices: np.ndarray) -> bool:
    return bool((np.diff(indices) == 1).all())

"""The ways to an array's bytes: a memory map, or one load of everything."""

import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._reading.formats.base.damage import Explained, decoding
from offsetjax.datasets._reading.formats.base.memory import available_memory
from offsetjax.datasets._reading.formats.base.variable import Box, Fetch


def mapped(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, fortran: bool
) -> Callable[[], Fetch]:
    def fetch(box: Box) -> np.ndarray:
        # A map lasts for one block, so neither resident pages nor open files pile up.
        with decoding(path):
            array = np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")
        return np.asarray(array[box])

    return lambda: fetch


class Whole:
    """What can only be loaded in one piece. Its arrays share one load while any of them is open."""

    def __init__(self, path: Path, load: Callable[[], Any], peak: int, why: str) -> None:
        self.peak = peak
        self._path, self._load, self._why = path, load, why
        self._latest: Callable[[], _Held | None] = lambda: None

    def hold(self) -> "_Held":
        held = self._latest()
        if held is None:
            check_fits(self._path, self.peak, self._why)
            with decoding(self._path):
                held = _Held(self._load())
            self._latest = weakref.ref(held)
        return held

    def opener(self, pick: Callable[[Any], np.ndarray] = np.asarray) -> Callable[[], Fetch]:
        def open_() -> Fetch:
            held = self.hold()
            with decoding(self._path):
                array = pick(held.value)

            def fetch(box: Box, keep: _Held = held) -> np.ndarray:
                return np.asarray(array[box])

            return fetch

        return open_


class _Held:
    def __init__(self, value: Any) -> None:
        self.value = value


def check_fits(path: Path, needed: int, why: str) -> None:
    # Asking costs more than a small file does.
    if needed > 2**20 and needed > (free := available_memory()):
        raise Explained(
            f"{path} cannot be streamed, and needs {needed / 1e9:.3g} GB of memory where "
            f"{free / 1e9:.3g} GB is available: {why}"
        )

"""Builds and calls mkl_rival.cc. It takes a C++ compiler and `pip install mkl-devel`."""

import ctypes
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness.recording import hardware
from offsetjax.datasets._reading.stored import empty_aligned

_PRODUCT_SIZE = 384


@functools.cache
def load() -> ctypes.CDLL | None:
    prefix = Path(sys.prefix)
    runtime = sorted(prefix.glob("lib/libmkl_rt.so*"))
    if not (runtime and (prefix / "include/mkl.h").exists() and shutil.which("c++")):
        return None
    # The loop is already on every core.
    os.environ["MKL_THREADING_LAYER"] = "SEQUENTIAL"
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder, "rival.so"), Path(__file__).with_suffix(".cc")
        flags = ["-std=c++17", "-O2", "-shared", "-fPIC", f"-I{prefix / 'include'}"]
        linked = [str(runtime[0]), f"-Wl,-rpath,{runtime[0].parent}"]
        subprocess.run(["c++", *flags, str(source), *linked, "-o", str(built)], check=True)
        return ctypes.CDLL(str(built))


def rzf(library: ctypes.CDLL, h: np.ndarray, hermitian: bool) -> Callable[[], np.ndarray]:
    """A call that returns (h h^H + I)^-1 h, in an array that it reuses."""
    aligned, out = (empty_aligned(h.shape, h.dtype) for _ in range(2))
    aligned[:] = h
    parts = zip(*(np.array_split(x, hardware()["cores"]) for x in (aligned, out)), strict=True)
    jobs = [(given.ctypes, into.ctypes, *given.shape, hermitian) for given, into in parts]

    def call() -> np.ndarray:
        _on_every_core(library.regularized, jobs)
        return out

    return call


def product(library: ctypes.CDLL) -> tuple[Callable[[], None], float]:
    """A call that runs a large `cgemm` on every core, and its real operations."""
    size = _PRODUCT_SIZE
    arrays = np.ones((hardware()["cores"], 2, size, size), np.complex64)
    jobs = [(matrix.ctypes, out.ctypes, size) for matrix, out in arrays]
    return lambda: _on_every_core(library.square, jobs), 8.0 * len(jobs) * size**3


def _on_every_core(function: Callable[..., Any], jobs: list[Any]) -> None:
    for future in [_pool(core).submit(function, *job) for core, job in enumerate(jobs)]:
        future.result()


@functools.cache
def _pool(core: int) -> ThreadPoolExecutor:
    """A lasting thread on a core of its own. A fresh one often shares its parent's for a while."""
    cores = sorted(os.sched_getaffinity(0))
    return ThreadPoolExecutor(1, initializer=os.sched_setaffinity, initargs=(0, {cores[core]}))

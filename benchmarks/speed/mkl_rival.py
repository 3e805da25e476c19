"""Builds and calls mkl_rival.cc. It takes a C++ compiler and `pip install mkl-devel`."""

import ctypes
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.harness.recording import hardware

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
        flags = ["-std=c++17", "-O2", "-shared", "-fPIC", "-pthread", f"-I{prefix / 'include'}"]
        linked = [str(runtime[0]), f"-Wl,-rpath,{runtime[0].parent}"]
        subprocess.run(["c++", *flags, str(source), *linked, "-o", str(built)], check=True)
        return ctypes.CDLL(str(built))


def rzf(library: ctypes.CDLL, h: np.ndarray, hermitian: bool) -> Callable[[], np.ndarray]:
    """A call that returns (h h^H + I)^-1 h, in an array that it reuses."""
    out, threads = np.empty_like(h), hardware()["cores"]

    def call() -> np.ndarray:
        library.regularized(h.ctypes, out.ctypes, *h.shape, threads, hermitian)
        return out

    return call


def product(library: ctypes.CDLL) -> tuple[Callable[[], None], float]:
    """A call that runs a large `cgemm` on every core, and its real operations."""
    threads, size = hardware()["cores"], _PRODUCT_SIZE
    matrix, out = np.ones((size, size), np.complex64), np.empty((threads, size, size), np.complex64)
    return lambda: library.squares(
        matrix.ctypes, out.ctypes, size, threads
    ), 8.0 * threads * size**3

"""Around the CUDA kernel: its arena, its launch, its cache, and what is said when one fails."""

import ctypes
import os
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from entry_points import JUDGED
from support import DEFAULTS, gaussian

import offsetjax as oj
from offsetjax._native import calls as cpu_calls
from offsetjax._native import library
from offsetjax._native.cuda import calls, compiling, loading

pytestmark = [
    pytest.mark.usefixtures("threads"),
    pytest.mark.skipif(jax.default_backend() != "cpu", reason="it stands in for a GPU's driver"),
]
GAUSSIAN = loading.DEFAULT_DESIGN._replace(exact=False)


def design(h):
    return oj.precode(h, **DEFAULTS).w


def lowered_for_a_gpu(shape):
    traced = jax.jit(lambda h: oj.precode(h, **JUDGED, outage=0.01).w).trace(
        jax.ShapeDtypeStruct(shape, "complex64")
    )
    return traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.fixture
def loaded_anew():
    loading.trouble.cache_clear()
    yield
    loading.trouble.cache_clear()
    loading._warn_once.cache_clear()


# A program is remembered by its shapes, so a test that changes the program has a shape of its own.
def test_an_arena_that_is_too_small_is_refused(rng, monkeypatch):
    shape_of = calls.arena_shape
    monkeypatch.setattr(calls, "arena_shape", lambda *x: (1, shape_of(*x)[1] - 1))
    with pytest.raises(Exception, match=r"arena has \d+ bytes, and one warp needs \d+"):
        jax.block_until_ready(design(gaussian(rng, (70, 3, 11), np.complex64)))


@pytest.mark.parametrize("users", [1, 8, 40])
def test_the_arena_is_bounded_whatever_the_batch(users):
    program = jax.jit(design).lower(jax.ShapeDtypeStruct((10**7, users, 41), "complex64"))
    warps, each = map(int, re.search(r"tensor<(\d+)x(\d+)xui8>", program.as_text()).groups())
    assert 100 < warps <= 2048 and warps * each <= 2**29


def test_the_lanes_take_turns_and_fill_the_arena(rng, monkeypatch):
    """It is all ones at the start, so the words that a lane has written show."""
    arenas, handler_call = [], cpu_calls.handler_call

    def watched(*given):
        def call(*arguments, **attributes):
            results = handler_call(*given)(*arguments, **attributes)
            jax.debug.callback(lambda x: arenas.append(np.array(x)), results[-1])
            return results

        return call

    monkeypatch.setattr(cpu_calls, "handler_call", watched)
    jax.block_until_ready(design(gaussian(rng, (32 + 5, 3, 12), np.complex64)))
    jax.effects_barrier()
    written = arenas[0].view(np.int32).reshape(2, -1, 32) != -1
    assert written[0].all()
    np.testing.assert_array_equal(written[1], np.broadcast_to(np.arange(32) < 5, written[1].shape))


def test_a_failed_launch_names_the_cause(rng, loaded_anew):
    h, text = gaussian(rng, (2, 2, 13), np.complex64), ctypes.c_char_p(b"out of memory")
    jax.block_until_ready(design(h))

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.POINTER(ctypes.c_char_p))
    def describe(_, out):
        out[0] = text
        return 0

    launch = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 2)
    try:
        library.launcher().offsetjax_keep(True, *GAUSSIAN, None, launch, describe)
        with pytest.raises(Exception, match="launch failed with error 2: out of memory"):
            jax.block_until_ready(design(h))
        library.launcher().offsetjax_keep(True, *GAUSSIAN, None, None, None)
        with pytest.raises(Exception, match="kernel is not loaded"):
            jax.block_until_ready(design(h))
    finally:
        assert not loading.trouble.__wrapped__(library.CUDA_ON_CPU, GAUSSIAN)


def test_a_build_is_cached_and_a_damaged_one_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("OFFSETJAX_CACHE", str(tmp_path))
    builds = iter([b"first", b"other", b"again"])

    def image(described):
        return compiling._cached(described, lambda: next(builds))

    assert [image(1), image(1)] == [b"first", b"first"]
    (entry,) = (tmp_path / "compiled").iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert [image(2), image(1), image(1)] == [b"other", b"again", b"again"]


def test_a_stand_in_that_does_not_compile_is_an_error(monkeypatch, loaded_anew):
    monkeypatch.setenv("OFFSETJAX_CXXFLAGS", "-include missing.h")
    with pytest.raises(
        RuntimeError, match="cuda-on-cpu cannot run, because .* failed: .*missing.h"
    ):
        design(np.ones((1, 1, 14), np.complex64))


@pytest.mark.slow
def test_a_gpu_whose_kernel_does_not_load_gets_pure_jax(monkeypatch, loaded_anew):
    monkeypatch.setenv(library.SWITCH, library.CUDA)
    with pytest.warns(
        RuntimeWarning, match="not in its CUDA kernel, because JAX has no CUDA device"
    ):
        assert "offsetjax_threads" not in lowered_for_a_gpu((2, 2, 15))
    assert oj.precode(np.ones((1, 1), np.complex64), **DEFAULTS).ok  # by the CPU's kernel


@pytest.mark.slow
def test_nvrtc_builds_a_kernel_that_a_driver_is_asked_to_load(tmp_path, monkeypatch, loaded_anew):
    """The driver is a stub, compiled against CUDA's own declarations."""
    pathfinder = pytest.importorskip("cuda.pathfinder")
    headers, driver = pathfinder.find_nvidia_header_directory("cudart"), tmp_path / "driver.so"
    source = Path(__file__).with_name("stub_driver.cc")
    subprocess.run(["c++", "-shared", "-fPIC", f"-I{headers}", source, "-o", driver], check=True)
    devices = [SimpleNamespace(compute_capability="9.0", local_hardware_id=x) for x in (0, 1)]
    monkeypatch.setattr(loading, "_DRIVER", os.fspath(driver))
    monkeypatch.setattr(loading, "cuda_devices", lambda: devices)
    monkeypatch.setenv(library.SWITCH, library.CUDA)
    assert (
        loading.trouble(library.CUDA, loading.DEFAULT_DESIGN)
        == "cuKernelGetAttribute gave error 209: no image"
    )
    del devices[1]
    loading.trouble.cache_clear()
    assert "offsetjax_threads" in lowered_for_a_gpu((2, 2, 16))
    devices[0].compute_capability = "3.5"
    assert "for sm_35" in loading.trouble(library.CUDA, GAUSSIAN)

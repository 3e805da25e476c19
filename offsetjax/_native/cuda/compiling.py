"""Compiling the kernel when it is first needed: for a GPU, or for a CPU in the place of one."""

import contextlib
import hashlib
import os
import subprocess
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from offsetjax._cache import private_cache_folder
from offsetjax._native import interface, library, sources

_NATIVE = Path(interface.__file__).parent
_KERNEL = _NATIVE / "kernel"


class Unavailable(Exception):
    """Says why the kernel cannot be built or loaded."""


class Variant(NamedTuple):
    """What is fixed when compiling. The sizes and the other options are not."""

    double: bool
    goal: int
    exact: bool


class Compiled(NamedTuple):
    image: bytes
    log: str  # with the registers and the stack


def for_gpu(variant: Variant, architecture: str) -> bytes:
    nvrtc, _ = _gpu_tools()
    return _cached(
        (_definitions(variant), architecture, nvrtc.nvrtcVersion()),
        lambda: compile_for_gpu(variant, architecture).image,
    )


def compile_for_gpu(variant: Variant, architecture: str) -> Compiled:
    """`architecture` is such as "sm_90". It needs no GPU."""
    nvrtc, standard_headers = _gpu_tools()
    flags = [*_definitions(variant), f"-I{standard_headers}", f"--gpu-architecture={architecture}"]
    # Tiny numbers are flushed to zero, as the CPU's kernel has them.
    flags += ["--ftz=true", "--device-as-default-execution-space", "--ptxas-options=-v", "-w"]
    header = sources.interface_header(vars(interface), _NATIVE).encode()
    _, program = nvrtc.nvrtcCreateProgram(
        b'#include "cuda/entry.h"', b"offsetjax.cu", 1, [header], [b"interface.h"]
    )

    def fetched(size_of: Any, fill: Any) -> bytearray:
        buffer = bytearray(size_of(program)[1])
        fill(program, buffer)
        return buffer

    try:
        (result,) = nvrtc.nvrtcCompileProgram(program, len(flags), list(map(os.fsencode, flags)))
        log = fetched(nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog).decode(
            errors="replace"
        )
        if result:
            raise Unavailable(f"NVRTC gave {result.name} for {architecture}: {_first_error(log)}")
        return Compiled(bytes(fetched(nvrtc.nvrtcGetCUBINSize, nvrtc.nvrtcGetCUBIN)), log)
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def for_cpu(variant: Variant) -> bytes:
    """A shared library. It fuses products and sums where the processor can, as a GPU does."""
    command = [os.environ.get("CXX", "c++"), *_definitions(variant), "-O1", "-shared", "-fPIC"]
    command += ["-fvisibility=hidden", "-fexpensive-optimizations", "-ffp-contract=fast"]
    command += ["-mfma"] if "avx2" in library.available().usable else []
    command += os.environ.get("OFFSETJAX_CXXFLAGS", "").split()

    def build() -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            header, built = Path(folder, "interface.h"), Path(folder, "kernel.so")
            header.write_text(sources.interface_header(vars(interface), _NATIVE))
            files = [f"-I{folder}", str(_KERNEL / "cuda/on_cpu.cc"), "-o", str(built)]
            done = subprocess.run(command + files, capture_output=True, errors="replace")
            if done.returncode:
                raise Unavailable(f"{command[0]} failed: {_first_error(done.stderr)}")
            return built.read_bytes()

    return _cached(command, build)


def _gpu_tools() -> tuple[Any, str]:
    try:
        from cuda import pathfinder
        from cuda.bindings import nvrtc

        nvrtc.nvrtcVersion()  # loads it
        headers = pathfinder.find_nvidia_header_directory("cccl")
    except (ImportError, RuntimeError) as error:
        raise Unavailable(f"NVRTC is missing ({error}); the extra cuda13 adds it") from None
    if headers is None:
        raise Unavailable("CUDA's C++ headers are missing; the extra cuda13 adds them")
    return nvrtc, headers


def _definitions(variant: Variant) -> list[str]:
    values = {
        "THREAD_LANES": 1,
        "REAL": "double" if variant.double else "float",
        "GOAL": variant.goal,
        "EXACT": int(variant.exact),
        "JOB_BYTES": library.launcher().offsetjax_job_bytes(),
    }
    return ["-std=c++17", f"-I{_KERNEL}", *(f"-DOFFSETJAX_{x}={y}" for x, y in values.items())]


def _first_error(log: str) -> str:
    return next((line for line in log.splitlines() if "error" in line), log).strip("\0 \n")


def _cached(described: object, build: Callable[[], bytes]) -> bytes:
    """Entries are compressed for the checksum, by which a damaged one is built again."""
    folder = private_cache_folder()
    if folder is None:
        return build()
    key = hashlib.sha256(repr((sources.digest(_NATIVE), described)).encode()).hexdigest()
    entry = folder / f"{key}-kernel"
    with contextlib.suppress(OSError, zlib.error):
        return zlib.decompress(entry.read_bytes())
    image = build()
    with contextlib.suppress(OSError):
        entry.write_bytes(zlib.compress(image))
    return image

"""Finding and loading the build of the kernel that suits this processor."""

import ctypes
import functools
import os
import sys
import warnings
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import NamedTuple

import jax

from offsetjax._native import sources

SWITCH = "OFFSETJAX_KERNEL"
PURE_JAX = "jax"
GPU_FORM = "gpu"  # pure JAX as a GPU gets it, on any device
UNFUSED = (PURE_JAX, GPU_FORM)
CUDA = "cuda"  # on a GPU; what runs on the CPU has the widest build
CUDA_ON_CPU = "cuda-on-cpu"  # the GPU's form, with the CUDA kernel's threads run in a loop
CUDA_KERNELS, GPU_FORMS = (CUDA, CUDA_ON_CPU), (GPU_FORM, CUDA_ON_CPU)
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
THREADS = "threads"  # the handler of the CUDA kernel
_HANDLERS = ("job", "gram", "expand", "advance", "read", "survey", "plan")
_HERE = Path(__file__).parent


class Builds(NamedTuple):
    usable: tuple[str, ...]  # narrowest first
    trouble: str  # why a wider one that suits this processor is not among them


def selected() -> str:
    """The instruction set whose kernel runs on the CPU, or one of `UNFUSED` or `CUDA_KERNELS`."""
    wanted = requested()
    if wanted not in ("auto", CUDA):
        return wanted
    usable, trouble = available()
    if usable:
        return CUDA if wanted == CUDA else usable[-1]
    if wanted == CUDA or jax.default_backend() == "cpu":
        _warn_once(trouble)
    return PURE_JAX


def is_fused(kernel: str) -> bool:
    """Whether the CPU's kernel runs."""
    return kernel not in (*UNFUSED, CUDA_ON_CPU)


def choices() -> tuple[str, ...]:
    """What the switch may be on this machine."""
    stand_in = [CUDA_ON_CPU] if jax.default_backend() == "cpu" else []
    return "auto", *UNFUSED, CUDA, *stand_in, *available().usable


def requested() -> str:
    wanted = os.environ.get(SWITCH, "").strip().lower() or "auto"
    if wanted not in ("auto", *UNFUSED) and wanted not in choices():
        trouble = available().trouble
        cause = f", and {trouble}" if trouble and wanted in INSTRUCTION_SETS else ""
        raise ValueError(
            f"{SWITCH} must be one of {', '.join(choices())} on this machine; got {wanted!r}{cause}"
        )
    return wanted


def instruction_set(kernel: str) -> str:
    return available().usable[-1] if kernel == CUDA else kernel


def target(handler: str, kernel: str) -> str:
    if handler == THREADS:
        return f"offsetjax_{handler}"
    return f"offsetjax_{handler}_{instruction_set(kernel)}"


@functools.cache
def launcher() -> ctypes.CDLL:
    """The host's side of the CUDA kernel."""
    built = _load("launcher")
    built.offsetjax_warp_bytes.restype = ctypes.c_int64
    for platform, handler in (("CUDA", built.offsetjax_job), ("cpu", built.offsetjax_job_on_cpu)):
        jax.ffi.register_ffi_target(
            target(THREADS, CUDA), jax.ffi.pycapsule(handler), platform=platform
        )
    return built


@functools.cache
def available() -> Builds:
    usable: list[str] = []
    try:
        widest = _load("baseline").offsetjax_widest_set()
        for name in INSTRUCTION_SETS[: widest + 1]:
            _register(name)
            usable.append(name)
    except LookupError as missing:
        return Builds(tuple(usable), str(missing))
    except (OSError, AttributeError, RuntimeError) as error:
        return Builds(tuple(usable), f"the kernel did not load ({error})")
    return Builds(tuple(usable), "")


@functools.cache
def _warn_once(trouble: str) -> None:
    warnings.warn(
        f"offsetjax runs in pure JAX, which is several times slower on a CPU, because {trouble}. "
        f"Set {SWITCH}={PURE_JAX} to choose that path and silence this",
        RuntimeWarning,
        stacklevel=2,
    )


def _load(build: str) -> ctypes.CDLL:
    """In a clone Python imports the source tree, so the build may lie in the installed copy."""
    folders = [_HERE, *(Path(entry, "offsetjax", "_native") for entry in sys.path)]
    names = [f"kernel_{build}{suffix}" for suffix in EXTENSION_SUFFIXES]
    found = [folder / name for folder in folders for name in names if os.path.isfile(folder / name)]
    if not found:
        raise LookupError(_why_not_built(build, folders))
    expected = sources.digest(_HERE)
    for path in found:
        library = ctypes.CDLL(str(path.absolute()))
        built_from = getattr(library, "offsetjax_sources", lambda: -1)
        built_from.restype = ctypes.c_uint32  # type: ignore[union-attr]
        if expected in (None, built_from()):
            return library
    raise LookupError(f"{found[0]} was built from other C++ sources; install offsetjax again")


def _why_not_built(build: str, folders: list[Path]) -> str:
    copies = [folder.absolute().parents[1] for folder in folders if os.path.isdir(folder)]
    if all((copy / "setup.py").exists() for copy in copies):
        return (
            f"kernel_{build} is not built in the source tree {copies[0]}; "
            "run pip install -e . there, with GCC or Clang"
        )
    return (
        f"the install could not build kernel_{build}, which takes GCC or Clang; "
        "pip install -v shows why"
    )


def _register(build: str) -> None:
    # Once the backend is up, a handler that XLA rejects raises here and not in the user's program.
    jax.devices("cpu")
    library = _load(build)
    for handler in _HANDLERS:
        function = jax.ffi.pycapsule(getattr(library, f"offsetjax_{handler}"))
        jax.ffi.register_ffi_target(target(handler, build), function, platform="cpu")

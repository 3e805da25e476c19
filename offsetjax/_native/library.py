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
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_HANDLERS = ("job", "gram", "expand", "advance", "conclude", "survey", "plan")
_HERE = Path(__file__).parent


class Builds(NamedTuple):
    usable: tuple[str, ...]  # narrowest first
    trouble: str  # why a wider one that suits this processor is not among them


def selected() -> str:
    """The instruction set whose kernel runs on the CPU, or one of `UNFUSED`."""
    wanted = requested()
    if wanted != "auto":
        return wanted
    usable, trouble = available()
    if not usable and jax.default_backend() == "cpu":
        _warn_once(trouble)
    return usable[-1] if usable else PURE_JAX


def is_fused(kernel: str) -> bool:
    return kernel not in UNFUSED


def requested() -> str:
    """What the switch asks for: "auto", one of `UNFUSED` or a build that runs here."""
    wanted = os.environ.get(SWITCH, "").strip().lower() or "auto"
    if wanted not in ("auto", *UNFUSED) and wanted not in available().usable:
        usable, trouble = available()
        choices = ", ".join(("auto", *UNFUSED, *usable))
        cause = f", and {trouble}" if trouble and wanted in INSTRUCTION_SETS else ""
        raise ValueError(
            f"{SWITCH} must be one of {choices} on this machine; got {wanted!r}{cause}"
        )
    return wanted


def target(handler: str, instruction_set: str) -> str:
    return f"offsetjax_{handler}_{instruction_set}"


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


def _load(instruction_set: str) -> ctypes.CDLL:
    """In a clone Python imports the source tree, so the build may lie in the installed copy."""
    folders = [_HERE, *(Path(entry, "offsetjax", "_native") for entry in sys.path)]
    names = [f"kernel_{instruction_set}{suffix}" for suffix in EXTENSION_SUFFIXES]
    found = [folder / name for folder in folders for name in names if os.path.isfile(folder / name)]
    if not found:
        raise LookupError(_why_not_built(instruction_set, folders))
    expected = sources.digest(_HERE)
    for path in found:
        library = ctypes.CDLL(str(path.absolute()))
        built_from = getattr(library, "offsetjax_sources", lambda: -1)
        built_from.restype = ctypes.c_uint32  # type: ignore[union-attr]
        if expected in (None, built_from()):
            return library
    raise LookupError(f"{found[0]} was built from other C++ sources; install offsetjax again")


def _why_not_built(instruction_set: str, folders: list[Path]) -> str:
    copies = [folder.absolute().parents[1] for folder in folders if os.path.isdir(folder)]
    if all((copy / "setup.py").exists() for copy in copies):
        return (
            f"no {instruction_set} kernel is built in the source tree {copies[0]}; "
            "run pip install -e . there, with GCC or Clang"
        )
    return (
        f"the install could not build the {instruction_set} kernel, which takes GCC or Clang; "
        "pip install -v shows why"
    )


def _register(instruction_set: str) -> None:
    # Once the backend is up, a handler that XLA rejects raises here and not in the user's program.
    jax.devices("cpu")
    library = _load(instruction_set)
    for handler in _HANDLERS:
        function = jax.ffi.pycapsule(getattr(library, f"offsetjax_{handler}"))
        jax.ffi.register_ffi_target(target(handler, instruction_set), function, platform="cpu")

"""Finding and loading the build of the kernel that suits this processor."""

import ctypes
import functools
import importlib.util
import os

import jax

SWITCH = "OFFSETJAX_KERNEL"
PURE_JAX = "jax"
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_HANDLERS = ("precode", "gram", "expand")


def selected() -> str:
    """The instruction set whose kernel runs on the CPU, or `PURE_JAX`."""
    wanted = os.environ.get(SWITCH, "").strip().lower() or "auto"
    if wanted == PURE_JAX:
        return PURE_JAX
    usable = available()[0]
    if wanted == "auto":
        return usable[-1] if usable else PURE_JAX
    if wanted not in usable:
        choices = ", ".join(("auto", PURE_JAX, *usable))
        raise ValueError(f"{SWITCH} must be one of {choices} on this machine; got {wanted!r}")
    return wanted


def target(handler: str, instruction_set: str) -> str:
    return f"offsetjax_{handler}_{instruction_set}"


@functools.cache
def available() -> tuple[tuple[str, ...], str]:
    """The builds that run here, narrowest first, and why a wider one does not, if it should."""
    usable: list[str] = []
    try:
        widest = _load("baseline").offsetjax_widest_set()
        for name in INSTRUCTION_SETS[: widest + 1]:
            _register(name)
            usable.append(name)
    except (OSError, AttributeError, RuntimeError) as error:
        return tuple(usable), str(error)
    return tuple(usable), ""


@functools.cache
def _load(instruction_set: str) -> ctypes.CDLL:
    spec = importlib.util.find_spec(f"{__package__}.kernel_{instruction_set}")
    if spec is None or spec.origin is None:
        raise OSError(f"the {instruction_set} kernel was not built; it needs a C++17 compiler")
    return ctypes.CDLL(spec.origin)


def _register(instruction_set: str) -> None:
    # Once the backend is up, a handler that XLA rejects raises here and not in the user's program.
    jax.devices("cpu")
    for handler in _HANDLERS:
        function = jax.ffi.pycapsule(getattr(_load(instruction_set), f"offsetjax_{handler}"))
        jax.ffi.register_ffi_target(target(handler, instruction_set), function, platform="cpu")

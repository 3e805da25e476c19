"""Handing a compiled kernel, and the driver that runs it, to kernel/cuda/launch.cc."""

import ctypes
import functools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax

from offsetjax._native import library
from offsetjax._native.cuda import compiling
from offsetjax._native.cuda.compiling import Unavailable, Variant
from offsetjax._native.interface import CHOICES

DEFAULT_DESIGN = Variant(double=False, goal=CHOICES["Goal"].index("least_power"), exact=True)
_DRIVER = "libcuda.so.1"
_REGISTERS = 4  # CU_FUNC_ATTRIBUTE_NUM_REGS


def is_ready(kernel: str, variant: Variant) -> bool:
    """A stand-in that did not run would pass every test, so its trouble is an error."""
    why = trouble(kernel, variant)
    if why and kernel == library.CUDA_ON_CPU:
        raise RuntimeError(f"{library.SWITCH}={kernel} cannot run, because {why}")
    if why:
        _warn_once(why)
    return not why


@functools.cache
def trouble(kernel: str, variant: Variant) -> str:
    """Loads this variant, or says why not."""
    on_cpu = kernel == library.CUDA_ON_CPU
    try:
        launcher = library.launcher()
        driver, function = _load_on_cpu(variant) if on_cpu else _load_on_gpu(variant)
    except (Unavailable, LookupError, OSError, AttributeError) as error:
        return " ".join(str(error).split())
    launcher.offsetjax_keep(
        on_cpu, *variant, function, driver.cuLaunchKernel, driver.cuGetErrorString
    )
    return ""


def cuda_devices() -> list[Any]:
    try:
        return jax.local_devices(backend="cuda")
    except RuntimeError:
        return []


def _load_on_gpu(variant: Variant) -> tuple[ctypes.CDLL, ctypes.c_void_p]:
    """Loaded as a library, and not as a module, one kernel serves the streams of all devices."""
    devices = cuda_devices()
    if not devices:
        raise Unavailable("JAX has no CUDA device")
    driver = ctypes.CDLL(_DRIVER)
    image = compiling.for_gpu(variant, "sm_" + devices[0].compute_capability.replace(".", ""))

    def found(kind: Any, name: str, *arguments: Any) -> Any:
        result, text = kind(), ctypes.c_char_p(b"unknown")
        if error := getattr(driver, name)(ctypes.byref(result), *arguments):
            driver.cuGetErrorString(error, ctypes.byref(text))
            raise Unavailable(f"{name} gave error {error}: {(text.value or b'unknown').decode()}")
        return result

    loaded = found(ctypes.c_void_p, "cuLibraryLoadData", image, None, None, 0, None, None, 0)
    function = found(ctypes.c_void_p, "cuLibraryGetKernel", loaded, b"offsetjax_entry")
    # The driver may put off its work until a launch. Asked about the kernel, it fails now or never.
    for device in devices:
        handle = found(ctypes.c_int, "cuDeviceGet", device.local_hardware_id)
        found(ctypes.c_int, "cuKernelGetAttribute", _REGISTERS, function, handle)
    return driver, function


def _load_on_cpu(variant: Variant) -> tuple[ctypes.CDLL, ctypes.c_void_p]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.so")
        path.write_bytes(compiling.for_cpu(variant))
        return ctypes.CDLL(str(path)), ctypes.c_void_p()


@functools.cache
def _warn_once(why: str) -> None:
    warnings.warn(
        f"offsetjax runs in pure JAX and not in its CUDA kernel, because {why}",
        RuntimeWarning,
        stacklevel=2,
    )

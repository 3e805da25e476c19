"""`offsetjax info`: what runs, and where."""

from collections import Counter

import jax
import typer

import offsetjax as oj
from offsetjax._native import library
from offsetjax._native.cuda import loading


def info() -> None:
    """Show the versions, the devices, and whether the fused kernel is in use."""
    for label, text in installation().items():
        typer.echo(f"{label:<10} {text}")


def installation() -> dict[str, str]:
    wanted = library.requested()
    builds, trouble = library.available()
    devices = jax.devices()
    kinds = Counter(device.device_kind for device in devices)
    lines = {
        "offsetjax": oj.__version__,
        "JAX": jax.__version__,
        "Devices": ", ".join(f"{count} x {kind}" for kind, count in kinds.items()),
        "Path": _path(wanted, devices[0].platform),
        "Builds": (", ".join(builds) or "none") + (f" ({trouble})" if builds and trouble else ""),
        "Switch": f"{library.SWITCH}={'|'.join(library.choices())}",
    }
    return {label: " ".join(text.splitlines()) for label, text in lines.items()}


def _path(wanted: str, platform: str) -> str:
    if wanted == library.PURE_JAX:
        return f"pure JAX, because {library.SWITCH}={wanted}"
    if wanted == library.GPU_FORM:
        return f"pure JAX in the GPU's form, because {library.SWITCH}={wanted}"
    if wanted in library.CUDA_KERNELS:
        return _cuda_path(wanted, platform)
    if platform == "cpu":
        return _cpu_path()
    if loading.cuda_devices():
        return f"pure JAX, because the CUDA kernel runs only with {library.SWITCH}={library.CUDA}"
    return "pure JAX, because the device is neither a CPU nor a CUDA GPU"


def _cpu_path() -> str:
    builds, trouble = library.available()
    if not builds:
        return f"pure JAX, because {trouble}"
    return f"fused CPU kernel, {library.instruction_set(library.selected())}"


def _cuda_path(wanted: str, platform: str) -> str:
    """Only building and loading it shows whether that works."""
    trouble = loading.trouble(wanted, loading.DEFAULT_DESIGN)
    if wanted == library.CUDA_ON_CPU:
        return f"none, because {trouble}" if trouble else "the CUDA kernel's threads, on the CPU"
    if platform == "cpu":
        return f"{_cpu_path()}, and no CUDA kernel, because {trouble or 'the device is a CPU'}"
    return f"pure JAX, because {trouble}" if trouble else "fused CUDA kernel"

"""`offsetjax info`: what runs, and where."""

from collections import Counter

import jax
import typer

import offsetjax as oj
from offsetjax._native import library


def info() -> None:
    """Show the versions, the devices, and whether the fused CPU kernel is in use."""
    selected = library.selected()
    builds, trouble = library.available()
    devices = jax.devices()
    kinds = Counter(device.device_kind for device in devices)
    lines = {
        "offsetjax": oj.__version__,
        "JAX": jax.__version__,
        "Devices": ", ".join(f"{count} x {kind}" for kind, count in kinds.items()),
        "Path": _path(selected, devices[0].platform, builds),
        "Builds": (", ".join(builds) or "none") + (f" ({trouble})" if trouble else ""),
        "Switch": f"{library.SWITCH}={'|'.join(('auto', library.PURE_JAX, *builds))}",
    }
    for label, text in lines.items():
        typer.echo(f"{label:<10} {' '.join(text.splitlines())}")


def _path(selected: str, platform: str, builds: tuple[str, ...]) -> str:
    if platform != "cpu":
        return "pure JAX, because the device is not a CPU"
    if selected != library.PURE_JAX:
        return f"fused CPU kernel, {selected}"
    if builds:
        return f"pure JAX, because {library.SWITCH}={library.PURE_JAX}"
    if "was not built" in library.available()[1]:
        return "pure JAX, because the kernel was not built"
    return "pure JAX, because the kernel did not load"

"""Results on disk, with what is needed to compare them across machines."""

import datetime
import json
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

import offsetjax as oj
from benchmarks.harness import paths

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy")
_SPEED_VARIABLES = (
    "OFFSETJAX_KERNEL",
    "XLA_FLAGS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
)


def hardware() -> dict[str, Any]:
    """The host, and the device on which JAX runs by default."""
    device = jax.devices()[0]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return {
        "processor": _processor(),
        "cores": cores,
        "system": f"{platform.system()} {platform.machine()}",
        "backend": device.platform,
        "device": device.device_kind,
    }


def write_record(path: Path, results: dict[str, Any]) -> None:
    """Write `results` as JSON, with the date, hardware, versions and settings that affect speed."""
    versions = {name: metadata.version(name) for name in _PACKAGES}
    record = {
        "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "hardware": hardware(),
        "kernel": paths.in_use(),
        "versions": {"python": platform.python_version(), "offsetjax": oj.__version__, **versions},
        "environment": {name: os.environ[name] for name in _SPEED_VARIABLES if name in os.environ},
        "compilation_cache": bool(jax.config.values["jax_compilation_cache_dir"]),
        **results,
    }
    path.write_text(json.dumps(record, indent=2, allow_nan=False) + "\n")


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()

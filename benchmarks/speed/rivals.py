"""What the engine is held against besides plain JAX: Sionna, and the speed of memory."""

import importlib.util
from collections.abc import Callable
from concurrent.futures import Executor
from importlib import metadata
from typing import Any

import jax
import numpy as np


def sionna_versions() -> dict[str, str] | None:
    """None unless Sionna 2 or later is installed, with a PyTorch for the device that JAX uses."""
    if not (importlib.util.find_spec("sionna") and importlib.util.find_spec("torch")):
        return None
    import torch

    backend = jax.default_backend()
    if backend != "cpu" and not (backend == "gpu" and torch.cuda.is_available()):
        return None
    installed = metadata.packages_distributions().get("sionna", [])
    versions = {name: metadata.version(name) for name in installed if name != "sionna-rt"}
    if not any(int(version.partition(".")[0]) >= 2 for version in versions.values()):
        return None
    return {**versions, "torch": str(torch.__version__)}


def sionna_rzf(h: np.ndarray, regularization: float) -> Callable[[], Any]:
    """A call that returns Sionna's directions once they are finished."""
    import sionna.phy
    import torch

    on_gpu = jax.default_backend() == "gpu"
    device = sionna.phy.config.device = "cuda:0" if on_gpu else "cpu"
    channels = torch.tensor(h, device=device)

    def call() -> Any:
        with torch.inference_mode():
            directions = sionna.phy.mimo.rzf_precoding_matrix(channels, alpha=regularization)
        if on_gpu:
            torch.cuda.synchronize()
        return directions

    return call


def numpy_rzf(h: np.ndarray, regularization: float) -> np.ndarray:
    """What `sionna_rzf` should return. It is never timed."""
    beams = h.conj().mT @ np.linalg.inv(h @ h.conj().mT + regularization * np.eye(h.shape[-2]))
    return beams / np.linalg.norm(beams, axis=-2, keepdims=True)


def xla_copy(h: np.ndarray) -> Callable[[], jax.Array]:
    """One read and one write of `h`'s bytes, as reals so that complex arithmetic costs nothing."""
    reals, add_one = jax.device_put(h.view(h.real.dtype).ravel()), jax.jit(lambda x: x + 1)
    return lambda: add_one(reals)


def numpy_copy(h: np.ndarray, pool: Executor, threads: int) -> Callable[[], np.ndarray]:
    """The same on huge pages, which NumPy and the fused kernel ask Linux for, and XLA does not."""
    sources = np.array_split(h, threads)

    def call() -> np.ndarray:
        fresh = np.empty_like(h)
        list(pool.map(np.copyto, np.array_split(fresh, threads), sources))
        return fresh

    return call

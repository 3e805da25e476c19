"""What the engine is held against besides plain JAX: PyTorch, Sionna, and the speed of memory."""

import importlib.util
from collections.abc import Callable
from concurrent.futures import Executor
from importlib import metadata
from typing import Any

import jax
import numpy as np


def torch_version() -> str | None:
    """None unless a PyTorch is installed for the device that JAX uses."""
    if not importlib.util.find_spec("torch"):
        return None
    import torch

    backend = jax.default_backend()
    usable = backend == "cpu" or (backend == "gpu" and torch.cuda.is_available())
    return str(torch.__version__) if usable else None


def sionna_versions() -> dict[str, str] | None:
    """None unless Sionna 2 or later is installed, with such a PyTorch."""
    if not importlib.util.find_spec("sionna") or (torch := torch_version()) is None:
        return None
    installed = metadata.packages_distributions().get("sionna", [])
    versions = {name: metadata.version(name) for name in installed if name != "sionna-rt"}
    if not any(int(version.partition(".")[0]) >= 2 for version in versions.values()):
        return None
    return {**versions, "torch": torch}


def torch_rzf(h: np.ndarray, regularization: float) -> Callable[[], Any]:
    """Batched RZF directions, by the quickest plain calls: Cholesky's, with no check of it."""
    import torch

    def directions(h: Any) -> Any:
        gram = h @ h.mH
        gram.diagonal(dim1=-2, dim2=-1).add_(regularization)
        rows = torch.cholesky_inverse(torch.linalg.cholesky_ex(gram).L) @ h
        lengths = torch.linalg.vector_norm(torch.view_as_real(rows), dim=(-2, -1))
        torch.view_as_real(rows).div_(lengths[..., None, None])
        return rows.mH

    return _in_torch(directions, h)


def sionna_rzf(h: np.ndarray, regularization: float) -> Callable[[], Any]:
    import sionna.phy

    sionna.phy.config.device = _torch_device()
    return _in_torch(lambda h: sionna.phy.mimo.rzf_precoding_matrix(h, alpha=regularization), h)


def _torch_device() -> str:
    return "cuda:0" if jax.default_backend() == "gpu" else "cpu"


def _in_torch(function: Callable[[Any], Any], h: np.ndarray) -> Callable[[], Any]:
    """A call that returns the function's result once it is finished."""
    import torch

    channels = torch.tensor(h, device=_torch_device())

    def call() -> Any:
        with torch.inference_mode():
            result = function(channels)
        if channels.is_cuda:
            torch.cuda.synchronize()
        return result

    return call


def numpy_rzf(h: np.ndarray, regularization: float) -> np.ndarray:
    """What those two should return. It is never timed."""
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

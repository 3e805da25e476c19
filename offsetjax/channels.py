"""Random channels of shape `(..., K, Nt)`."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from offsetjax import _arguments

__all__ = ["rayleigh"]


def rayleigh(
    key: Array, shape: Sequence[int], *, gain: ArrayLike = 1.0, dtype: DTypeLike = "complex64"
) -> Array:
    """Independent circular Gaussian entries.

    Args:
        key: A JAX random key.
        shape: `(..., K, Nt)`.
        gain: Mean power of an entry, linear; broadcasts to `(..., K)`.
        dtype: complex64 or complex128.
    """
    shape = tuple(shape)
    if len(shape) < 2:
        raise ValueError(f"shape must be (..., users, antennas), but got {shape}")
    if not jnp.issubdtype(dtype, jnp.complexfloating):
        raise ValueError(f"dtype must be complex64 or complex128, but got {dtype}")
    gain = _arguments.check_values({"gain": gain}, shape[:-1])["gain"]
    h = jax.random.normal(key, shape, dtype)
    return h * jnp.sqrt(jnp.asarray(gain, h.real.dtype))[..., None]

"""Small-scale fading."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from offsetjax._engine.semidefinite import is_covariance
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._problem import checks
from offsetjax._problem.error import check_covariance


@scalars_pass_guard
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
    shape, dtype = check_shape(shape), check_dtype(dtype)
    return scaled_draw(key, shape, dtype, **real_values({"gain": gain}, shape[:-1], dtype))


@scalars_pass_guard
def correlated(
    key: Array, shape: Sequence[int], *, covariance: ArrayLike, dtype: DTypeLike = "complex64"
) -> Array:
    """Rayleigh fading that is correlated across the antennas and independent across users.

    Args:
        key: A JAX random key.
        shape: `(..., K, Nt)`.
        covariance: The mean of `outer(row.conj(), row)`, as for `error_covariance`; broadcasts
            to `(..., K, Nt, Nt)`. Its diagonal holds the gains. It may be singular.
        dtype: complex64 or complex128.

    Example:
        >>> import jax, offsetjax as oj
        >>> covariance = oj.channels.exponential_correlation(8, 0.7)
        >>> oj.channels.correlated(jax.random.key(0), (100, 4, 8), covariance=covariance).shape
        (100, 4, 8)
    """
    shape, dtype = check_shape(shape), check_dtype(dtype)
    covariance = check_covariance(covariance, shape, name="covariance")
    return coloured_draw(key, shape, dtype, covariance)


@scalars_pass_guard
def exponential_correlation(
    antennas: int, correlation: ArrayLike, *, phase: ArrayLike = 0.0, dtype: DTypeLike = "complex64"
) -> Array:
    """Matrices `(..., Nt, Nt)` with entries `correlation ** |m - n| * exp(1j * phase * (m - n))`.

    `correlation`, in [0, 1], and `phase`, in radians, are those of neighbouring antennas. Their
    common shape leads the result's, so `(K,)` values give each user a matrix.
    """
    if isinstance(antennas, bool) or not hasattr(antennas, "__index__") or antennas < 1:
        raise ValueError(f"antennas must be a positive integer, but got {checks.brief(antennas)}")
    dtype, shape = check_dtype(dtype), np.broadcast_shapes(np.shape(correlation), np.shape(phase))
    values = real_values({"correlation": correlation, "phase": phase}, shape, dtype)
    return _exponential(operator.index(antennas), **values)


def check_shape(shape: Sequence[int]) -> tuple[int, ...]:
    sizes = tuple(shape) if np.iterable(shape) else ()
    if len(sizes) < 2 or not all(hasattr(size, "__index__") and size >= 0 for size in sizes):
        raise ValueError(f"shape must be (..., users, antennas), but got {shape}")
    return tuple(map(operator.index, sizes))


def check_dtype(dtype: DTypeLike) -> np.dtype:
    if not jnp.issubdtype(dtype, jnp.complexfloating):
        raise ValueError(f"dtype must be complex64 or complex128, but got {dtype}")
    # Making an array lets JAX warn if it is in 32-bit mode.
    return jnp.zeros((), dtype).dtype


def real_values(values: dict[str, Any], shape: tuple[int, ...], dtype: np.dtype) -> dict[str, Any]:
    """Checked values in the real type that goes with `dtype`."""
    real = np.finfo(dtype).dtype
    checked = checks.check_values(values, shape, dtype=real)
    return {name: value.astype(real) for name, value in checked.items()}


def normal(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    # Drawn flat, which compiles several times faster.
    return stored(jax.random.normal(key, (math.prod(shape),), dtype)).reshape(shape)


@functools.partial(jax.jit, static_argnames=("shape", "dtype"))
@standard_promotion
def scaled_draw(key: Array, shape: tuple[int, ...], dtype: np.dtype, gain: Array) -> Array:
    return normal(key, shape, dtype) * jnp.sqrt(gain)[..., None]


@functools.partial(jax.jit, static_argnames=("shape", "dtype"))
@standard_promotion
def coloured_draw(key: Array, shape: tuple[int, ...], dtype: np.dtype, covariance: Array) -> Array:
    covariance = covariance.astype(dtype)
    size = abs(covariance).max((-2, -1), keepdims=True)
    size = jnp.where(size == 0, 1, size)
    # Unlike a Cholesky factor, the Hermitian root exists for a singular matrix.
    values, vectors = lapack.eigh(covariance / size)
    # A trace hides a matrix that is no covariance from the checks. NaN marks what is drawn from it.
    vectors = jnp.where(is_covariance(covariance)[..., None, None], vectors, jnp.nan)
    lengths = jnp.sqrt(jnp.maximum(values, 0))[..., None, :] * jnp.sqrt(size)
    root = jnp.matmul(vectors * lengths, vectors.conj().mT, precision="highest")
    return jnp.einsum("...m,...mn->...n", normal(key, shape, dtype), root, precision="highest")


@functools.partial(jax.jit, static_argnames="antennas")
@standard_promotion
def _exponential(antennas: int, correlation: Array, phase: Array) -> Array:
    index = jnp.arange(antennas, dtype=phase.dtype)
    # As an outer product the phases keep the matrix semidefinite, however they are rounded.
    turn = jnp.exp(1j * phase[..., None] * index)
    decay = correlation[..., None, None] ** abs(index[:, None] - index)
    return decay * turn[..., :, None] * turn.conj()[..., None, :]

"""The only calls to LAPACK. Here the batch axes come first.

Before 0.11.2, jaxlib shares a large batch out to XLA's thread pool and waits for it on a thread of
that same pool. As many such calls at once as there are cores never return. A batch small enough is
done on the spot, so on the CPU these functions go through it in small groups.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import einsum

_WAITS_ON_ITS_POOL = jaxlib.version.__version_info__ < (0, 11, 2)
# In size cubed. The limit is 200,000 operations, and an eigendecomposition counts several of them.
MOST_WORK = 200_000 // 16


def _in_groups(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of square matrices, and of any others with the same batch axes."""
    if not _WAITS_ON_ITS_POOL:
        return function

    @jax.custom_batching.custom_vmap
    def grouped(*arrays: Array) -> Any:
        *batch, size, _ = arrays[0].shape
        group = max(MOST_WORK // (size**2 * max(x.shape[-1] for x in arrays)), 1)
        if math.prod(batch) <= group:
            return function(*arrays)
        result = lax.platform_dependent(
            [x.reshape(-1, *x.shape[-2:]) for x in arrays],
            cpu=lambda flat: lax.map(lambda each: function(*each), flat, batch_size=group),
            default=lambda flat: function(*flat),
        )
        return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), result)

    # Left alone, `vmap` would enlarge every group.
    @grouped.def_vmap
    def fold(size: int, mapped: list[bool], *arrays: Array) -> tuple[Any, Any]:
        pairs = zip(arrays, mapped, strict=True)
        result = grouped(*(x if own else jnp.broadcast_to(x, (size, *x.shape)) for x, own in pairs))
        return result, jax.tree.map(lambda _: True, result)

    return grouped


def _finite_or_zero(matrices: Array) -> Array:
    return jnp.where(jnp.isfinite(matrices).all((-2, -1), keepdims=True), matrices, 0)


@jax.custom_jvp
def eigh(matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues and the eigenvectors, as columns."""
    return _in_groups(lambda x: tuple(jnp.linalg.eigh(x)))(matrices)


@eigh.defjvp
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    """The usual rule, but finite for the equal eigenvalues that unserved users bring."""
    values, vectors = eigh(*primals)
    change = einsum("...ai,...ab,...bj->...ij", vectors.conj(), tangents[0], vectors)
    gaps = values[..., None, :] - values[..., None]
    apart = abs(gaps) > 8 * jnp.finfo(values.dtype).eps * abs(values[..., -1:, None])
    turn = change * jnp.where(apart, 1 / jnp.where(apart, gaps, 1), 0)
    slopes = jnp.diagonal(change, axis1=-2, axis2=-1).real
    return (values, vectors), (slopes, einsum("...ai,...ij->...aj", vectors, turn))


@jax.custom_jvp
def inverse(matrices: Array) -> Array:
    """With pivoting. A matrix that has no inverse gets zeros, so no derivative holds NaN."""
    return _finite_or_zero(_in_groups(jnp.linalg.inv)(matrices))


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverted = inverse(*primals)
    return inverted, -einsum("...ia,...ab,...bj->...ij", inverted, tangents[0], inverted)


def solve_definite(matrices: Array, sides: Array) -> Array:
    """By Cholesky's factor. A matrix that is not positive definite gives zeros."""

    def by_factor(matrices: Array, sides: Array) -> Array:
        lower = lax.linalg.cholesky(matrices, symmetrize_input=False)
        return jax.scipy.linalg.cho_solve((lower, True), sides)

    def solve(sides: Array) -> Array:
        return _finite_or_zero(_in_groups(by_factor)(lax.stop_gradient(matrices), sides))

    return lax.custom_linear_solve(
        lambda x: einsum("...ij,...jk->...ik", matrices, x),
        sides,
        lambda _, y: solve(y),
        transpose_solve=lambda _, y: solve(y.conj()).conj(),
    )

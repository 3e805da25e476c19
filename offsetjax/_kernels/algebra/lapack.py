"""The only calls to LAPACK. Here the batch axes come first.

Before 0.11.2, jaxlib shares a large batch out to XLA's thread pool and waits for it on a thread of
that same pool. As many such calls at once as there are cores never return. A batch small enough is
done on the spot, so on the CPU these functions go through it in small groups.
"""

import functools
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


def _in_groups(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    if not _WAITS_ON_ITS_POOL:
        return function

    @jax.custom_batching.custom_vmap
    def grouped(matrices: Array) -> Any:
        *batch, size, _ = matrices.shape
        flat, group = matrices.reshape(-1, size, size), max(MOST_WORK // size**3, 1)
        if len(flat) <= group:
            return function(matrices)
        in_turn = functools.partial(lax.map, function, batch_size=group)
        result = lax.platform_dependent(flat, cpu=in_turn, default=function)
        return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), result)

    # Left alone, `vmap` would enlarge every group.
    @grouped.def_vmap
    def fold(size: int, mapped: list[bool], matrices: Array) -> tuple[Any, Any]:
        result = grouped(matrices)
        return result, jax.tree.map(lambda _: mapped[0], result)

    return grouped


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
    inverted = _in_groups(jnp.linalg.inv)(matrices)
    return jnp.where(jnp.isfinite(inverted).all((-2, -1), keepdims=True), inverted, 0)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverted = inverse(*primals)
    return inverted, -einsum("...ia,...ab,...bj->...ij", inverted, tangents[0], inverted)

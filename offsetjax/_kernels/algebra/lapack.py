"""Calls to LAPACK, or to its like on a GPU. Here the batch axes come first.

Before 0.11.2, jaxlib shares a large batch out to XLA's thread pool and waits for it on a thread of
that same pool. As many such calls at once as there are cores never return. A batch small enough is
done on the spot, so on the CPU every such call goes through it `in_groups`. On a GPU the spectral
solvers go in groups too, far larger ones, which bound their workspace.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.promotion import standard_promotion

_WAITS_ON_ITS_POOL = jaxlib.version.__version_info__ < (0, 11, 2)
# In size cubed. The limit is 200,000 operations, and an eigendecomposition counts several of them.
MOST_WORK = 200_000 // 16
# OpenBLAS shares a larger solve among threads that spin at each step. On busy cores, as beside
# another shard, that took a hundred times longer. Only a very large matrix goes to it whole.
_BLOCK, _MOST_BLOCKS = 20, 16
# Up to this size cuSOLVER's spectral solvers are Jacobi's, and only then is its SVD batched.
JACOBI_SIZE = 32
# In entries. cuSOLVER counts its workspace in an `int`, and takes it outside XLA's plan.
_MOST_WORKSPACE = 2**26


def most_spectra(size: int) -> int:
    """The matrices in one call of a GPU's spectral solver, which pads the smallest ones."""
    return max(_MOST_WORKSPACE // (JACOBI_SIZE**2 + 4 * size**2), 1)


def in_groups(function: Callable[[Array], Any], spectral: bool = False) -> Callable[[Array], Any]:
    if not (_WAITS_ON_ITS_POOL or spectral):
        return function

    def at_most(group: int, flat: Array) -> Any:
        return function(flat) if len(flat) <= group else lax.map(function, flat, batch_size=group)

    @jax.custom_batching.custom_vmap
    def grouped(matrices: Array) -> Any:
        *batch, size, _ = matrices.shape
        count = math.prod(batch)
        on_cpu = max(MOST_WORK // size**3, 1) if _WAITS_ON_ITS_POOL else count
        elsewhere = most_spectra(size) if spectral else count
        if count <= min(on_cpu, elsewhere):
            return function(matrices)
        result = lax.platform_dependent(
            matrices.reshape(-1, size, size),
            cpu=functools.partial(at_most, on_cpu),
            default=functools.partial(at_most, elsewhere),
        )
        return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), result)

    # Left alone, `vmap` would enlarge every group.
    @grouped.def_vmap
    @standard_promotion
    def fold(size: int, mapped: list[bool], matrices: Array) -> tuple[Any, Any]:
        result = grouped(matrices)
        return result, jax.tree.map(lambda _: mapped[0], result)

    return grouped


def _finite_or_zero(matrices: Array) -> Array:
    return jnp.where(jnp.isfinite(matrices).all((-2, -1), keepdims=True), matrices, 0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def spectrum(solver: Callable[[Array], Any], matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues and the eigenvectors, as columns, however `solver` finds them."""
    return in_groups(solver, spectral=True)(matrices)


def eigh(matrices: Array) -> tuple[Array, Array]:
    return spectrum(lambda x: tuple(jnp.linalg.eigh(x)), matrices)


@spectrum.defjvp
@standard_promotion
def _spectrum_jvp(
    solver: Callable[[Array], Any], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Any, Any]:
    """The usual rule, but finite for the equal eigenvalues that unserved users bring."""
    values, vectors = spectrum(solver, *primals)
    change = einsum("...ai,...ab,...bj->...ij", vectors.conj(), tangents[0], vectors)
    gaps = values[..., None, :] - values[..., None]
    apart = abs(gaps) > 8 * jnp.finfo(values.dtype).eps * abs(values[..., -1:, None])
    turn = change * jnp.where(apart, 1 / jnp.where(apart, gaps, 1), 0)
    slopes = jnp.diagonal(change, axis1=-2, axis2=-1).real
    return (values, vectors), (slopes, einsum("...ai,...ij->...aj", vectors, turn))


@jax.custom_jvp
def inverse(matrices: Array) -> Array:
    """With pivoting. A matrix that has no inverse gets zeros, so no derivative holds NaN."""
    return _finite_or_zero(in_groups(jnp.linalg.inv)(matrices))


@inverse.defjvp
@standard_promotion
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverted = inverse(*primals)
    return inverted, -einsum("...ia,...ab,...bj->...ij", inverted, tangents[0], inverted)


def lower_factor(matrices: Array) -> Array:
    """Cholesky's, with no derivative. It holds NaN unless the matrix is positive definite."""
    return in_groups(jnp.linalg.cholesky)(lax.stop_gradient(matrices))  # type: ignore[no-any-return]


def solve_definite(matrices: Array, sides: Array) -> Array:
    """By Cholesky's factor. A matrix that is not positive definite gives zeros."""

    def solve(sides: Array) -> Array:
        return _finite_or_zero(_by_blocks(lax.stop_gradient(matrices), sides))

    return lax.custom_linear_solve(
        lambda x: einsum("...ij,...jk->...ik", matrices, x),
        sides,
        lambda _, y: solve(y),
        transpose_solve=lambda _, y: solve(y.conj()).conj(),
    )


def _by_blocks(matrices: Array, sides: Array) -> Array:
    """Eliminate a leading block and solve for the rest."""
    size = matrices.shape[-1]
    block = size if size > _MOST_BLOCKS * _BLOCK else -(-size // -(-size // _BLOCK))
    inverse_factor = in_groups(_inverse_factor)(matrices[..., :block, :block])
    beside = jnp.concatenate([matrices[..., :block, block:], sides[..., :block, :]], -1)
    upper, reduced = jnp.split(
        einsum("...ij,...jk->...ik", inverse_factor, beside), [size - block], -1
    )
    if block == size:
        return einsum("...ji,...jk->...ik", inverse_factor.conj(), reduced)
    rest = _by_blocks(
        matrices[..., block:, block:] - einsum("...ji,...jk->...ik", upper.conj(), upper),
        sides[..., block:, :] - einsum("...ji,...jk->...ik", upper.conj(), reduced),
    )
    reduced -= einsum("...ij,...jk->...ik", upper, rest)
    return jnp.concatenate([einsum("...ji,...jk->...ik", inverse_factor.conj(), reduced), rest], -2)


def _inverse_factor(matrices: Array) -> Array:
    lower = lax.linalg.cholesky(matrices, symmetrize_input=False)
    eye = jnp.broadcast_to(jnp.eye(lower.shape[-1], dtype=lower.dtype), lower.shape)
    return divide(lower, eye)


def divide(lower: Array, sides: Array, adjoint: bool = False) -> Array:
    """lower^-1 sides, or lower^-H sides."""
    return lax.linalg.triangular_solve(
        lower, sides, left_side=True, lower=True, transpose_a=adjoint, conjugate_a=adjoint
    )

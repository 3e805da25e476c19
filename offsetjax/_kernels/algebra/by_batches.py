"""The GPU's form of the algebra that `linalg` describes: a few library calls, whatever K is.

Each pass between two calls is a launch, so the routines are arranged to need few.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.split import Matrix, Split


def batch_first(matrix: Array) -> Array:
    return jnp.moveaxis(matrix, (0, 1), (-2, -1))


def batch_last(matrices: Array) -> Array:
    return jnp.moveaxis(matrices, (-2, -1), (0, 1))


def matmul(left: Matrix, right: Matrix) -> Matrix:
    if isinstance(left, Split):
        # Transposed, so that all is stored by columns as the factorisations need, and never moved.
        factors = (batch_first(x.joined()).mT for x in (right, left))
        return Split.of(batch_last(einsum("...jk,...ki->...ji", *factors).mT))
    # A real product is light enough to join the pass that uses it.
    return (left[:, :, None] * right).sum(1)


def inverse(matrix: Split, least_pivot: float, rescue: bool) -> Split:
    return Split.of(batch_last(_inverse(batch_first(matrix.joined()), least_pivot, rescue)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _inverse(matrices: Array, least_pivot: float, rescue: bool) -> Array:
    def invert(matrices: Array) -> Array:
        lower, _ = _factor(matrices, least_pivot, rescue)
        return lapack.divide(lower, lapack.divide(lower, _identity(lower)), adjoint=True)

    return lapack.in_groups(invert)(matrices)


@_inverse.defjvp
@standard_promotion
def _inverse_jvp(
    least_pivot: float, rescue: bool, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    inverted = _inverse(primals[0], least_pivot, rescue)
    return inverted, -einsum("...ia,...ab,...bj->...ij", inverted, tangents[0], inverted)


def cholesky(matrix: Split, least_pivot: float) -> tuple[Split, Split, Array]:
    lower, inverted, found = _cholesky(batch_first(matrix.joined()), least_pivot)
    pivots = jnp.diagonal(lower.real, axis1=-2, axis2=-1) ** 2
    upper, upper_inverted = (Split.of(batch_last(x)).adjoint() for x in (lower, inverted))
    return upper, upper_inverted, (found > 0) & (pivots > least_pivot).all(-1)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _cholesky(matrices: Array, least_pivot: float) -> tuple[Array, Array, Array]:
    def factor(matrices: Array) -> tuple[Array, Array, Array]:
        lower, found = _factor(matrices, least_pivot / 4, rescue=True)
        # As a number, since under `shard_map` JAX refuses the tangent that a rule gives a boolean.
        return lower, lapack.divide(lower, _identity(lower)), found.astype(lower.real.dtype)

    return lapack.in_groups(factor)(matrices)


@_cholesky.defjvp
@standard_promotion
def _cholesky_jvp(least_pivot: float, primals: Any, tangents: Any) -> tuple[Any, Any]:
    lower, inverted, found = _cholesky(primals[0], least_pivot)
    whitened = einsum("...ia,...ab,...jb->...ij", inverted, tangents[0], inverted.conj())
    half = jnp.tril(whitened) - whitened * _identity(lower) / 2
    still = jnp.zeros_like(found)
    product = functools.partial(einsum, "...ia,...aj->...ij")
    return (lower, inverted, found), (product(lower, half), -product(half, inverted), still)


def _factor(matrices: Array, least_pivot: float, rescue: bool) -> tuple[Array, Array]:
    """The lower factor, and whether it is that of the matrix itself.

    A library cannot lift a pivot that rounding has spoilt, and gives NaN. To `rescue` it, the same
    call factors a copy that is lifted clear of rounding. Failing that, every pivot is the least.
    """
    size, real = matrices.shape[-1], matrices.real.dtype
    eye, lift = jnp.eye(size, dtype=real), 16 * math.sqrt(size) * least_pivot
    lifts = lift * jnp.arange(1 + rescue, dtype=real).reshape(-1, *[1] * matrices.ndim)
    factors = lax.linalg.cholesky(matrices + lifts * eye, symmetrize_input=False)
    lower = (math.sqrt(least_pivot) * eye).astype(matrices.dtype)
    for factor in reversed(list(factors)):
        lower = jnp.where(jnp.isfinite(factor), factor, lower)
    return lower, factors[0, ..., -1, -1].real > 0


def graded_eigh(matrices: Array) -> tuple[Array, Array]:
    """From the SVD of Cholesky's factor, for semidefinite matrices with the batch first.

    A GPU's solver errs by eps times the norm. The factor keeps each row's own accuracy, and its
    rows span half as many decibels, so faint rows survive that error.
    """
    return lapack.spectrum(_by_singular_values, matrices)


def _by_singular_values(matrices: Array) -> tuple[Array, Array]:
    lower, shift = _semidefinite_factor(matrices)
    # Jacobi's right vectors are orthonormal even where a singular value is zero.
    _, roots, rows = lax.linalg.svd(lower.conj().mT)
    return (roots**2 - shift[..., None])[..., ::-1], rows.conj().mT[..., ::-1]


def _semidefinite_factor(matrices: Array) -> tuple[Array, Array]:
    """L and c with L L^H = A + c I, from the first of three copies that one call can factor.

    They are A; A with each diagonal entry lifted clear of rounding, which serves a singular one;
    and A shifted by its trace, for one that cancellation has left indefinite. If even that fails,
    A is all rounding, and its diagonal stands for it.
    """
    size, real = matrices.shape[-1], matrices.real.dtype
    eye = jnp.eye(size, dtype=real)
    # As slices, the diagonal and its sum take no launch of their own.
    entries = [jnp.maximum(matrices[..., i, i].real, 0) for i in range(size)]
    own, trace = jnp.stack(entries, -1), functools.reduce(jnp.add, entries)
    present = own > 0
    lift = 4 * math.sqrt(size) * float(jnp.finfo(real).eps)
    lifts = jnp.stack([0 * own, lift * own, 0 * own + trace[..., None]])
    kept = jnp.where(
        present[..., None] & present[..., None, :], matrices, eye.astype(matrices.dtype)
    )
    factors = lax.linalg.cholesky(
        kept + (lifts[..., None] * eye).astype(matrices.dtype), symmetrize_input=False
    )
    found = factors[..., -1, -1].real > 0
    shift = jnp.where(found[2] & ~found[0] & ~found[1], trace, 0)
    lower = (jnp.sqrt(jnp.where(present, own, shift[..., None]))[..., None] * eye).astype(
        kept.dtype
    )
    for index in (2, 1, 0):
        lower = jnp.where(found[index, ..., None, None] & present[..., None], factors[index], lower)
    return lower, shift


def _identity(like: Array) -> Array:
    """As a function of a finite array, it is written in the pass that writes that one."""
    return 0 * like + jnp.eye(like.shape[-1], dtype=like.dtype)


def solve(matrix: Array, vectors: Sequence[Array], near: Array | None) -> list[Array]:
    fixed, near = lax.stop_gradient((matrix, near))
    solution = lax.custom_linear_solve(
        lambda x: (matrix[:, :, None] * x).sum(1),
        jnp.stack(vectors, 1),
        lambda _, sides: _bordered_solve(fixed, sides, near),
        lambda _, sides: _bordered_solve(fixed.swapaxes(0, 1), sides, None),
    )
    return [solution[:, i] for i in range(len(vectors))]


def first_guess(matrix: Array, vector: Array) -> Array:
    """One of Jacobi's steps, with no cancellation."""
    own = abs(jnp.diagonal(matrix).T)
    return (abs(matrix) * abs(vector / own)).sum(1) / own


def _bordered_solve(matrix: Array, sides: Array, near: Array | None) -> Array:
    """Factoring [[A, B], [0, I]] does the exchanges and the forward substitution to B as well.

    The library always pivots, which would lose the small entries of a solution beside the large
    ones. Skeel's scaling of the rows, by |A| |x| for a guess at x, keeps them.
    """
    size, count = sides.shape[:2]
    near = first_guess(matrix, sides[:, 0]) if near is None else near
    weight = abs(jnp.diagonal(matrix).T) * near
    scale = jnp.where((weight > 1e-24) & (weight < 1e24), 1 / weight, 1)
    rows = batch_first(jnp.concatenate([matrix, sides], 1) * scale[:, None])

    def border() -> Array:
        return jnp.diag(jnp.arange(size + count) >= size).astype(rows.dtype)

    def substituted(bordered: Array) -> Array:
        upper = lax.linalg.lu(bordered)[0]
        # As a square, the right-hand side is written in the same pass as the factor.
        negated = 0 * upper - border()
        return lax.linalg.triangular_solve(upper, negated, left_side=True)[..., :size, size:]

    bordered = jnp.pad(rows, [(0, 0), (0, count), (0, 0)]) + border()
    return batch_last(lapack.in_groups(substituted)(bordered))


def product_and_sums(term: Callable[[Any], tuple[Split, Any]], rows: Any) -> tuple[Split, Any]:
    factors, addends = jax.vmap(term)(rows)
    return Split.of(factors.joined().prod(0)), jax.tree.map(lambda x: x.sum(0), addends)

"""Small dense algebra across a batch, in the form that suits the device."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import by_batches, by_loops, by_panels, lapack
from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.by_batches import batch_first, batch_last
from offsetjax._kernels.algebra.form import current_algebra
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.split import Matrix, Split

Spectrum = tuple[Array, Split]


def identity(size: int) -> Array:
    return jnp.eye(size, dtype=bool)[:, :, None]


def diagonal(matrix: Array) -> Array:
    size = len(matrix)
    if current_algebra().batched:  # By columns, as the matrices are stored there.
        matrix = matrix.swapaxes(0, 1)
    return lax.slice_in_dim(matrix.reshape(size * size, *matrix.shape[2:]), 0, None, size + 1)


def diagonal_matrix(entries: Array) -> Array:
    return jnp.where(identity(len(entries)), entries, 0)


def safe_sqrt(x: Array) -> Array:
    """The root of max(x, 0), with a zero derivative at zero."""
    return jnp.where(x <= 0, 0, jnp.sqrt(jnp.where(x <= 0, 1, x)))


def safe_rsqrt(x: Array) -> Array:
    """1 / sqrt(x), and zero where x is not positive."""
    return jnp.where(x > 0, 1 / jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


def unit_length(beams: Array) -> Array:
    """Each column of `(..., Nt, K)` over its length. A zero column stays zero."""
    return beams * safe_rsqrt(abs2(beams).sum(-2, keepdims=True))


def matvec(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(1)


def _routines(size: int = 0) -> Any:
    """With a `size`, the routine has a form for large matrices."""
    if current_algebra().batched:
        return by_batches
    return by_panels if size > by_panels.MOST_FOR_LOOPS else by_loops


def matmul(left: Matrix, right: Matrix) -> Matrix:
    return _routines(len(right)).matmul(left, right)


def inverse(matrix: Split, least_pivot: float, rescue: bool = True) -> Split:
    """Invert a positive semidefinite matrix. Any other, or a singular one, gives huge entries.

    Without `rescue`, which is cheaper, they may not show which rows are at fault: every pivot can
    count as the least.
    """
    return _routines(len(matrix)).inverse(matrix, least_pivot, rescue)


def solve(matrix: Array, *vectors: Array, near: Array | None = None) -> list[Array]:
    """Solve with an M-matrix, or a positive definite real one, for each vector.

    `near` is the rough size of each entry of the solution, if that is known.
    """
    return _routines(len(matrix)).solve(matrix, vectors, near)


def first_guess(matrix: Array, vector: Array) -> Array:
    """A `near` for `solve`, where there is no earlier solution."""
    return _routines().first_guess(matrix, vector)


def cholesky(matrix: Split, least_pivot: float) -> tuple[Split, Split, Array]:
    """The upper factor, its inverse, and whether all pivots are above the least. If not, the factor
    is that of a matrix within rounding."""
    return _routines().cholesky(matrix, least_pivot)


def product_and_sums(term: Callable[[Any], tuple[Split, Any]], rows: Any) -> tuple[Split, Any]:
    """Over the first axis of `rows`, for `factor, addends = term(row)`."""
    return _routines().product_and_sums(term, rows)


def eigh(matrix: Split) -> Spectrum:
    """Ascending eigenvalues and the eigenvectors, as columns."""
    return _spectrum(lapack.eigh, matrix)


def graded_eigh(matrix: Split) -> Spectrum:
    """For a semidefinite matrix with rows of very unlike size, of which the small stay accurate."""
    if current_algebra().batched and len(matrix) <= lapack.JACOBI_SIZE:
        return _spectrum(by_batches.graded_eigh, matrix)
    return _spectrum(functools.partial(_largest_first, diagonal(matrix.re)), matrix)


def _spectrum(solver: Callable[[Array], tuple[Array, Array]], matrix: Split) -> Spectrum:
    values, vectors = solver(batch_first(matrix.joined()))
    return jnp.moveaxis(values, -1, 0), Split.of(batch_last(vectors))


def _largest_first(sizes: Array, matrices: Array) -> tuple[Array, Array]:
    """In this order of the rows, a reduction to tridiagonal form keeps the small ones accurate."""
    keys, index = jnp.nan_to_num(sizes), jnp.arange(len(sizes)).reshape(-1, *[1] * (sizes.ndim - 1))
    # Counted, since XLA's sort is slow for many short rows.
    place = jnp.where(index < index[:, None], keys >= keys[:, None], keys > keys[:, None]).sum(1)
    order = jnp.where(place == index[:, None], index, 0).sum(1)
    place, order = stored((jnp.moveaxis(place, 0, -1), jnp.moveaxis(order, 0, -1)))
    take = functools.partial(jnp.take_along_axis, mode="promise_in_bounds")
    rows = take(matrices, order[..., None], -2)
    values, vectors = lapack.eigh(take(rows.conj().mT, order[..., None], -2))
    return values, take(vectors, place[..., None], -2)

"""Small dense algebra across a batch.

Each routine is a loop of rank-one updates. Unrolled, or written as a reduction, the same work is
several times slower under XLA, and LAPACK is called once for each small matrix.
"""

import functools
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.split import Split

Matrix = TypeVar("Matrix", Array, Split)
Spectrum = tuple[Array, Split]


def identity(size: int) -> Array:
    return jnp.eye(size, dtype=bool)[:, :, None]


def diagonal(matrix: Array) -> Array:
    size = len(matrix)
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


def matmul(left: Matrix, right: Matrix) -> Matrix:
    def term(k: Any) -> Matrix:
        return left[:, k][:, None] * right[k]

    return lax.fori_loop(1, len(right), lambda k, total: total + term(k), term(0))


def inverse(matrix: Split, least_pivot: float) -> Split:
    """Invert a positive semidefinite matrix. A singular one gives huge entries, not NaN."""
    index = jnp.arange(len(matrix)).reshape(-1, *[1] * (matrix.re.ndim - 2))

    def eliminate(k: Array, matrix: Split) -> Split:
        others = index != k
        row = matrix[k].where(others, 1.0) * (1 / jnp.maximum(matrix.re[k, k], least_pivot))
        column = matrix[:, k].where(others, -1.0)
        return matrix.where(others[:, None] & others) - column[:, None] * row

    return lax.fori_loop(0, len(matrix), eliminate, matrix)


def solve(matrix: Array, *vectors: Array) -> list[Array]:
    """Solve a real system for each vector, without pivoting, which an M-matrix does not need."""
    size = len(matrix)
    index = jnp.arange(size)[:, None, None]

    def eliminate(k: Array, system: Array) -> Array:
        row = system[k] / system[k, k]
        return jnp.where(index == k, row, system - system[:, k][:, None] * row)

    system = jnp.concatenate([matrix, jnp.stack(vectors, axis=1)], axis=1)
    system = lax.fori_loop(0, size, eliminate, system)
    return [system[:, size + i] for i in range(len(vectors))]


def eigh(matrix: Split) -> Spectrum:
    """Ascending eigenvalues and the eigenvectors, as columns."""
    values, vectors = lapack.eigh(jnp.moveaxis(matrix.joined(), (0, 1), (-2, -1)))
    return jnp.moveaxis(values, -1, 0), Split.of(jnp.moveaxis(vectors, (-2, -1), (0, 1)))


def graded_eigh(matrix: Split) -> Spectrum:
    """For rows of very unlike size. Taken largest first, the small ones keep their accuracy."""
    size, matrices = len(matrix), jnp.moveaxis(matrix.joined(), (0, 1), (-2, -1))
    # Counted, since XLA's sort is slow for many short rows.
    keys, index = (
        jnp.nan_to_num(diagonal(matrix.re)),
        jnp.arange(size).reshape(-1, *[1] * (matrix.re.ndim - 2)),
    )
    place = jnp.where(index < index[:, None], keys >= keys[:, None], keys > keys[:, None]).sum(1)
    order = jnp.where(place == index[:, None], index, 0).sum(1)
    place, order = stored((jnp.moveaxis(place, 0, -1), jnp.moveaxis(order, 0, -1)))
    take = functools.partial(jnp.take_along_axis, mode="promise_in_bounds")
    rows = take(matrices, order[..., None], -2)
    values, vectors = lapack.eigh(take(rows.conj().mT, order[..., None], -2))
    vectors = take(vectors, place[..., None], -2)
    return jnp.moveaxis(values, -1, 0), Split.of(jnp.moveaxis(vectors, (-2, -1), (0, 1)))

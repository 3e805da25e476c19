"""The CPU's form of the algebra that `linalg` describes.

Each routine is a loop of rank-one updates. Unrolled, or written as a reduction, the same work is
several times slower under XLA, and LAPACK is called once for each small matrix.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.split import Matrix, Split


def matmul(left: Matrix, right: Matrix) -> Matrix:
    def term(k: Any) -> Matrix:
        return left[:, k][:, None] * right[k]

    return lax.fori_loop(1, len(right), lambda k, total: total + term(k), term(0))


def inverse(matrix: Split, least_pivot: float, rescue: bool) -> Split:
    return exchanged(matrix, least_pivot, 0)


def exchanged(rows: Split, least_pivot: float, first: Array | int) -> Split:
    """Gauss and Jordan's steps in place, on some rows whose pivots start in column `first`."""
    down, across = (jnp.arange(n).reshape(-1, *[1] * (rows.re.ndim - 2)) for n in rows.re.shape[:2])

    def eliminate(k: Array, rows: Split) -> Split:
        other_rows, other_columns = down != k, across != first + k
        row = rows[k].where(other_columns, 1.0) * (
            1 / jnp.maximum(rows.re[k, first + k], least_pivot)
        )
        column = rows[:, first + k].where(other_rows, -1.0)
        return rows.where(other_rows[:, None] & other_columns) - column[:, None] * row

    return lax.fori_loop(0, len(rows), eliminate, rows)


def solve(matrix: Array, vectors: Sequence[Array], near: Array | None) -> list[Array]:
    system = reduced(jnp.concatenate([matrix, jnp.stack(vectors, axis=1)], axis=1))
    return [system[:, len(matrix) + i] for i in range(len(vectors))]


def reduced(system: Array) -> Array:
    """From [A, B] to [I, A^-1 B]. Without pivoting, which an M-matrix does not need."""
    index = jnp.arange(len(system))[:, None, None]

    def eliminate(k: Array, system: Array) -> Array:
        row = system[k] / system[k, k]
        return jnp.where(index == k, row, system - system[:, k][:, None] * row)

    return lax.fori_loop(0, len(system), eliminate, system)


def first_guess(matrix: Array, vector: Array) -> Array:
    """Without pivoting, any will do."""
    return jnp.ones_like(vector)


def cholesky(matrix: Split, least_pivot: float) -> tuple[Split, Split, Array]:
    index = jnp.arange(len(matrix))[:, None]

    def eliminate(k: Array, state: tuple[Split, Split, Array]) -> tuple[Split, Split, Array]:
        rest, steps, regular = state
        independent = rest.re[k, k] > least_pivot
        pivot = jnp.where(independent, rest.re[k, k], least_pivot)
        row = rest[k].where(independent & (index > k), jnp.where(index == k, pivot, 0))
        factors = row.conj().where(index > k)[:, None] * (1 / pivot)

        def updated(matrix: Split, row: Split) -> Split:
            return (matrix - factors * row).where((index != k)[:, None], row * lax.rsqrt(pivot))

        return updated(rest, row), updated(steps, steps[k]), regular & independent

    eye = matrix.map(jnp.zeros_like) + (index[:, None] == index).astype(matrix.re.dtype)
    start = (matrix, eye, jnp.ones_like(matrix.re[0, 0], bool))
    upper, steps, regular = lax.fori_loop(0, len(matrix), eliminate, start)
    return upper, steps.adjoint(), regular


def product_and_sums(term: Callable[[Any], tuple[Split, Any]], rows: Any) -> tuple[Split, Any]:
    def add(i: Array, carry: tuple[Split, Any]) -> tuple[Split, Any]:
        factor, addends = term(jax.tree.map(lambda x: x[i], rows))
        return carry[0] * factor, jax.tree.map(jnp.add, carry[1], addends)

    # Only the shapes of this are used, and there may be no row.
    factor, addends = term(jax.tree.map(lambda x: x[:1].sum(0), rows))
    start = (factor.map(jnp.zeros_like) + 1, jax.tree.map(jnp.zeros_like, addends))
    count = len(jax.tree.leaves(rows)[0])
    return lax.fori_loop(0, count, add, start) if count else start

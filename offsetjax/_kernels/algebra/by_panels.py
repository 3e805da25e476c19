"""The CPU's form of the algebra for large matrices, where a pass for each pivot would be most of
the time. Loops eliminate within a panel of rows, and one product brings that to the others."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.by_batches import batch_first, batch_last
from offsetjax._kernels.algebra.split import Matrix, Split

MOST_FOR_LOOPS = 24
_MOST_IN_PANEL = 8


def matmul(left: Matrix, right: Matrix) -> Matrix:
    found = _product(*jax.tree.map(batch_first, (left, right)))
    return jax.tree.map(batch_last, found)  # type: ignore[no-any-return]


def inverse(matrix: Split, least_pivot: float, rescue: bool) -> Split:
    size = len(matrix)
    padded = Split(_padded(matrix.re, 1), _padded(matrix.im, 0))
    return _exchanged(padded, lambda pivot: 1 / jnp.maximum(pivot.re, least_pivot))[:size, :size]  # type: ignore[no-any-return]


def solve(matrix: Array, vectors: Sequence[Array], near: Array | None) -> list[Array]:
    """Without pivoting, which an M-matrix does not need."""
    size, padded = len(matrix), _padded(matrix, 1)
    sides = jnp.pad(jnp.stack(vectors, 1), [(0, len(padded) - size), (0, 0), (0, 0)])
    found = _exchanged(jnp.concatenate([padded, sides], 1), lambda pivot: 1 / pivot)
    return [found[:size, len(padded) + i] for i in range(len(vectors))]


def _product(left: Any, right: Any) -> Any:
    """With the batch first. XLA's real products are far quicker than its complex ones."""
    if not isinstance(left, Split):
        return einsum("...ik,...kj->...ij", left, right)
    both = jnp.concatenate([left.re, left.im], -1)
    parts = (right.re, -right.im), (right.im, right.re)
    return Split(*(_product(both, jnp.concatenate(part, -2)) for part in parts))


def _panel(size: int) -> int:
    """The rows in each, so that few are spare."""
    return -(-size // -(-size // _MOST_IN_PANEL))


def _padded(matrix: Array, diagonal: int) -> Array:
    """To whole panels."""
    size, spare = len(matrix), -len(matrix) % _panel(len(matrix))
    added = jnp.diag(jnp.arange(size + spare) >= size).reshape(
        size + spare, -1, *[1] * (matrix.ndim - 2)
    )
    return jnp.where(
        added, diagonal, jnp.pad(matrix, [(0, spare)] * 2 + [(0, 0)] * (matrix.ndim - 2))
    )


def _exchanged(system: Any, reciprocal: Callable[[Any], Array]) -> Any:
    """Gauss and Jordan's elimination in place: [A, B] becomes [A^-1, A^-1 B]."""
    size, columns, *batch = jax.tree.leaves(system)[0].shape
    height = _panel(size)
    down, across = (jnp.arange(count).reshape(-1, *[1] * len(batch)) for count in (height, columns))

    def where(keep: Array, x: Any, other: float) -> Any:
        return x.where(keep, other) if isinstance(x, Split) else jnp.where(keep, x, other)

    def take_panel(panel: Array, whole: Any) -> Any:
        first = panel * height

        def part(axis: int) -> Any:
            return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, height, axis), whole)

        def eliminate(k: Array, rows: Any) -> Any:
            row = where(across != first + k, rows[k], 1.0) * reciprocal(rows[k, first + k])
            column = where(down != k, rows[:, first + k], -1.0)
            return (
                where((down != k)[:, None] & (across != first + k), rows, 0.0)
                - column[:, None] * row
            )

        rows = lax.fori_loop(0, height, eliminate, jax.tree.map(batch_last, part(-2)))
        rows = jax.tree.map(batch_first, rows)
        outside = jnp.arange(columns) // height != panel
        rest = where(outside.reshape(*[1] * len(batch), 1, -1), whole, 0.0) - _product(
            part(-1), rows
        )
        return jax.tree.map(
            lambda x, new: lax.dynamic_update_slice_in_dim(x, new, first, -2), rest, rows
        )

    found = lax.fori_loop(0, size // height, take_panel, jax.tree.map(batch_first, system))
    return jax.tree.map(batch_last, found)

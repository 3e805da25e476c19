"""The CPU's form of the algebra for large matrices, where a pass for each pivot would be most of
the time. Loops eliminate within a panel of rows, and one product brings that to the others."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import by_loops
from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.by_batches import batch_first, batch_last
from offsetjax._kernels.algebra.split import Matrix, Split

MOST_FOR_LOOPS = 24
_MOST_IN_PANEL = 8
# A solve's panels are unrolled, so their number is bounded.
_LEAST_IN_SOLVE, _MOST_PANELS_IN_SOLVE = 16, 8


def matmul(left: Matrix, right: Matrix) -> Matrix:
    found = _product(*jax.tree.map(batch_first, (left, right)))
    return jax.tree.map(batch_last, found)  # type: ignore[no-any-return]


def inverse(matrix: Split, least_pivot: float, rescue: bool) -> Split:
    size, ones = len(matrix), [1] * (matrix.re.ndim - 2)
    panels = -(-size // _MOST_IN_PANEL)
    height = -(-size // panels)
    index, real = jnp.arange(panels * height), matrix.re.dtype
    widths = [(0, 0)] * len(ones) + [(0, len(index) - size)] * 2
    padded = matrix.map(lambda x: jnp.pad(batch_first(x), widths))
    padded += jnp.diag(index >= size).astype(real).reshape(*ones, len(index), -1)

    def take_panel(panel: Array, whole: Split) -> Split:
        first = panel * height
        rows, columns = (
            whole.map(lambda x, axis=axis: lax.dynamic_slice_in_dim(x, first, height, axis))  # type: ignore[misc]
            for axis in (-2, -1)
        )
        rows = by_loops.exchanged(rows.map(batch_last), least_pivot, first).map(batch_first)
        # With its rows and columns cleared and -I for its pivots, a panel is a plain update.
        others = (index // height != panel).reshape(*ones, -1, 1)
        pivots = (index[:, None] - first == jnp.arange(height)).reshape(*ones, -1, height)
        left = columns.where(others, -pivots.astype(real))
        return whole.where(others & others.mT) - _product(left, rows)

    return lax.fori_loop(0, panels, take_panel, padded).map(batch_last)[:size, :size]  # type: ignore[no-any-return]


def solve(matrix: Array, vectors: Sequence[Array], near: Array | None) -> list[Array]:
    """Without pivoting, which an M-matrix does not need."""
    height = max(_LEAST_IN_SOLVE, -(-len(matrix) // _MOST_PANELS_IN_SOLVE))

    def solved(system: Array) -> Array:
        """From [A, B] to A^-1 B, with the batch first."""
        count = min(height, system.shape[1])
        top = batch_first(by_loops.reduced(batch_last(system[:, :count]))[:, count:])
        below = system[:, count:]
        if not (rest := below.shape[1]):
            return top
        later = solved(below[..., count:] - _product(below[..., :count], top))
        return jnp.concatenate([top[..., rest:] - _product(top[..., :rest], later), later], 1)

    found = solved(batch_first(jnp.concatenate([matrix, jnp.stack(vectors, 1)], 1)))
    return [found[..., i].T for i in range(len(vectors))]


def _product(left: Any, right: Any) -> Any:
    """With the batch first. XLA's real products are far quicker than its complex ones."""
    if not isinstance(left, Split):
        return einsum("...ik,...kj->...ij", left, right)
    both = jnp.concatenate([left.re, left.im], -1)
    parts = (right.re, -right.im), (right.im, right.re)
    return Split(*(_product(both, jnp.concatenate(part, -2)) for part in parts))

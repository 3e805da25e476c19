"""The loop drivers, and the one implicit derivative."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.form import current_algebra
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.split import held_whole
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._result import Status

State = TypeVar("State")
# Of a Jacobian, found at once.
MOST_COLUMNS = 33


def by_precision(like: Array, single: float, double: float) -> float:
    return single if like.dtype == jnp.float32 else double


def first_status(*cases: tuple[Array, Status | Array], otherwise: Status | Array) -> Array:
    """The status of the first case that holds, for each realization."""
    status = jnp.asarray(otherwise, jnp.int32)
    for holds, value in reversed(cases):
        status = jnp.where(holds, jnp.asarray(value, jnp.int32), status)
    return status


def verdict(*, converged: Array, infeasible: Array) -> Array:
    return first_status(
        (infeasible, Status.INFEASIBLE), (converged, Status.OK), otherwise=Status.NOT_CONVERGED
    )


def select(keep: Array, chosen: State, other: State) -> State:
    return jax.tree.map(lambda a, b: jnp.where(keep, a, b), chosen, other)


def select_rows(keep: Array, chosen: State, other: State) -> State:
    """For arrays with the batch first."""
    return jax.tree.map(
        lambda a, b: jnp.where(keep.reshape(-1, *[1] * (a.ndim - 1)), a, b), chosen, other
    )


def iterate(
    step: Callable[[State, Any], tuple[State, Array]],
    start: State,
    data: Any,
    *,
    wanted: Array,
    limit: int,
    usual: int = 0,
) -> tuple[State, Array]:
    """Repeat `state, status = step(state, data)` while the status is `NOT_CONVERGED`.

    A realization that has ended is frozen, so it comes out as it would alone. One that is not
    `wanted` stays at `start`. No derivative passes through; `implicit` supplies it.

    Each test for the end makes a GPU wait for the host, so there the `usual` rounds have none.
    """
    start, data = lax.stop_gradient((start, data))
    batched = current_algebra().batched
    given = held_whole(data) if batched else lambda: data

    def unfinished(carry: tuple[Array, State, Array]) -> Array:
        left, _, status = carry
        return jnp.any((left > 0) & (status == Status.NOT_CONVERGED))

    def advance(carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        left, state, status = carry
        running = status == Status.NOT_CONVERGED
        return left - running, *select(running, step(state, given()), (state, status))

    status = first_status((wanted, Status.NOT_CONVERGED), otherwise=Status.OK)
    # Counted for each realization, the rounds take no launch of their own.
    carry = (jnp.where(wanted, jnp.int32(limit), 0), start, status)
    for _ in range(usual if batched else 0):
        carry = advance(carry)
    _, state, status = lax.while_loop(unfinished, advance, carry)
    return state, status


def repeat(
    step: Callable[[State, Array], tuple[State, Array]],
    start: State,
    *,
    wanted: Array,
    limit: int,
    keep: Callable[[Array, State, State], State] = select,
) -> State:
    """Repeat `state, done = step(state, running)`, with a derivative that passes through the steps.

    It is for rounds that end short of a root. A realization that is done is frozen.
    """

    def advance(state: State, running: Array) -> tuple[State, Array]:
        moved, done = step(state, running)
        return keep(running, moved, state), running & ~done

    if not current_algebra().differentiated:
        return lax.while_loop(
            lambda carry: (carry[0] < limit) & carry[2].any(),
            lambda carry: (carry[0] + 1, *advance(*carry[1:])),
            (jnp.int32(0), *varying_alike((start, wanted))),
        )[1]

    @jax.checkpoint
    def round_(carry: tuple[State, Array], _: None) -> tuple[tuple[State, Array], None]:
        return lax.cond(carry[1].any(), advance, lambda *same: same, *carry), None

    return lax.scan(round_, varying_alike((start, wanted)), length=limit)[0][0]


Function = Callable[[Array, Any], Array]


def implicit(residual: Function, root: Array, data: Any, jacobian: Function | None = None) -> Array:
    """Give `root`, of shape `(n, batch)`, the derivative that keeps `residual(root, data)` zero.

    Without its `jacobian`, `(n, n, batch)`, that takes n derivatives of the residual.
    """
    jacobian = jacobian or functools.partial(_by_columns, residual)
    in_this_form = current_algebra().in_use
    return _implicit(in_this_form()(residual), in_this_form()(jacobian), root, data)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _implicit(residual: Function, jacobian: Function, root: Array, data: Any) -> Array:
    return root


@_implicit.defjvp
@standard_promotion
def _implicit_jvp(
    residual: Function, jacobian: Function, primals: tuple[Array, Any], tangents: tuple[Array, Any]
) -> tuple[Array, Array]:
    root, data = _implicit(residual, jacobian, *primals), primals[1]
    _, drift = jax.jvp(functools.partial(residual, root), (data,), (tangents[1],))
    inverse = lapack.inverse(jnp.moveaxis(jacobian(root, data), -1, 0))
    return root, -einsum("bij,jb->ib", inverse, drift)


def _by_columns(residual: Function, root: Array, data: Any) -> Array:
    def column(unit: Array) -> Array:
        along = jnp.zeros_like(root) + unit[:, None]
        return jax.jvp(lambda x: residual(x, data), (root,), (along,))[1]

    # A few columns at a time bound the memory; a divisor of their number compiles only once.
    group = max(size for size in range(1, MOST_COLUMNS + 1) if len(root) % size == 0)
    return lax.map(column, jnp.eye(len(root), dtype=root.dtype), batch_size=group).swapaxes(0, 1)

"""The loop drivers, and the one implicit derivative."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._result import Status

State = TypeVar("State")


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


def iterate(
    step: Callable[[State, Any], tuple[State, Array]],
    start: State,
    data: Any,
    *,
    wanted: Array,
    limit: int,
) -> tuple[State, Array]:
    """Repeat `state, status = step(state, data)` while the status is `NOT_CONVERGED`.

    A realization that has ended is frozen, so it comes out as it would alone. One that is not
    `wanted` stays at `start`. No derivative passes through; `implicit` supplies it.
    """
    start, data = lax.stop_gradient((start, data))

    def unfinished(carry: tuple[Array, State, Array]) -> Array:
        count, _, status = carry
        return (count < limit) & jnp.any(status == Status.NOT_CONVERGED)

    def advance(carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        count, state, status = carry
        running = status == Status.NOT_CONVERGED
        return count + 1, *select(running, step(state, data), (state, status))

    status = first_status((wanted, Status.NOT_CONVERGED), otherwise=Status.OK)
    _, state, status = lax.while_loop(unfinished, advance, (jnp.int32(0), start, status))
    return state, status


def repeat(
    step: Callable[[State, Array], tuple[State, Array]], start: State, *, wanted: Array, limit: int
) -> State:
    """Repeat `state, done = step(state, running)`, with a derivative that passes through the steps.

    It is for rounds that end short of a root. A realization that is done is frozen.
    """

    def advance(state: State, running: Array) -> tuple[State, Array]:
        moved, done = step(state, running)
        return select(running, moved, state), running & ~done

    @jax.checkpoint
    def round_(carry: tuple[State, Array], _: None) -> tuple[tuple[State, Array], None]:
        return lax.cond(carry[1].any(), advance, lambda *same: same, *carry), None

    return lax.scan(round_, varying_alike((start, wanted)), length=limit)[0][0]


Function = Callable[[Array, Any], Array]


def implicit(residual: Function, root: Array, data: Any, jacobian: Function | None = None) -> Array:
    """Give `root`, of shape `(n, batch)`, the derivative that keeps `residual(root, data)` zero.

    Without its `jacobian`, `(n, n, batch)`, that takes n derivatives of the residual.
    """
    return _implicit(residual, jacobian or functools.partial(_by_columns, residual), root, data)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _implicit(residual: Function, jacobian: Function, root: Array, data: Any) -> Array:
    return root


@_implicit.defjvp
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
    group = max(size for size in range(1, 34) if len(root) % size == 0)
    return lax.map(column, jnp.eye(len(root), dtype=root.dtype), batch_size=group).swapaxes(0, 1)

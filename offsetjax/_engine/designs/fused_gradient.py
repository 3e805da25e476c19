"""The derivative of the least-power design for a white error, with reverse mode in the kernel."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from offsetjax._engine.transforms import batching
from offsetjax._engine.transforms.late_tracing import with_transpose
from offsetjax._native import calls
from offsetjax._problem.error import Error
from offsetjax._problem.flat import Problem
from offsetjax._problem.method import Method
from offsetjax._result import Precoder

# The same design in JAX, for those whom a result serves.
Design = Callable[[Precoder, Problem], Precoder]


def tangent(
    kernel: str, method: Method, design: Design, result: Precoder, problem: Problem, change: Problem
) -> Precoder:
    primals, tangents = (result.served, problem), _inputs(change)

    def push(primals: tuple[Array, Problem], tangents: list[Array]) -> list[Array]:
        served, problem = primals
        outputs = functools.partial(_outputs, design, served, problem)
        return jax.jvp(outputs, (_inputs(problem),), (tangents,))[1]  # type: ignore[no-any-return]

    def pull(primals: tuple[Array, Problem], cotangents: list[Array | None]) -> list[Array]:
        (served, problem), (on_w, on_power) = primals, cotangents
        on_power = (
            jnp.zeros(served.shape, problem.values["noise"].dtype) if on_power is None else on_power
        )
        pulled = problem._replace(
            beams=on_w, active=served, values=problem.values | {"on_power": on_power}
        )
        stages = functools.partial(_pull_back, kernel, method, design)
        each = batching.as_function(stages, kernel)(pulled)
        pairs = zip(each, _inputs(problem), strict=True)
        return [x.sum(0, keepdims=True) if len(given) == 1 else x for x, given in pairs]

    w, power = with_transpose(push, pull, primals, tangents, [result.w, result.power])
    still = jax.tree.map(lambda x: np.zeros(x.shape, jax.dtypes.float0), result)
    return dataclasses.replace(
        still, w=w, power=power, offset=jnp.where(result.served, tangents[-1], 0)
    )  # type: ignore[no-any-return]


def _inputs(problem: Problem) -> list[Array]:
    values, error = problem.values, problem.error
    return [
        problem.h,
        values["target"],
        values["noise"],
        error.nmse_db if error.is_relative else error.variance,
        values["offset"],
    ]


def _with_inputs(problem: Problem, inputs: list[Array]) -> Problem:
    h, target, noise, size, offset = inputs
    error = Error(nmse_db=size) if problem.error.is_relative else Error(size)
    return problem._replace(
        h=h, error=error, values={"target": target, "noise": noise, "offset": offset}
    )


def _outputs(design: Design, served: Array, problem: Problem, inputs: list[Array]) -> list[Array]:
    known = Precoder[Any](None, inputs[1], None, served, None)
    result = design(known, _with_inputs(problem, inputs))
    return [result.w, result.power]


def _pull_back(
    kernel: str, method: Method, design: Design, layout: batching.Layout, pulled: Problem
) -> list[Array]:
    """Each realization's cotangents of the inputs. That of `w` comes in place of the beams."""
    size, users, antennas = pulled.h.shape
    on_w, on_power = pulled.beams, jnp.broadcast_to(pulled.values["on_power"], (size, users))
    on_w = None if on_w is None else jnp.broadcast_to(on_w, (size, antennas, users))
    inputs = [jnp.broadcast_to(x, (size, *x.shape[1:])) for x in _inputs(pulled)]
    problem = _with_inputs(pulled._replace(beams=None), inputs)
    if not layout.fuses(kernel):
        served = jnp.broadcast_to(pulled.active, (size, users))
        (w, _), back = jax.vjp(functools.partial(_outputs, design, served, problem), inputs)
        return back([jnp.zeros_like(w) if on_w is None else on_w, on_power])[0]  # type: ignore[no-any-return]
    on_h, target, noise, level, offset = calls.pull_back(kernel, method, problem, on_w, on_power)
    (error,) = jax.vjp(lambda error: error.level, problem.error)[1](level)
    return [on_h, target, noise, *jax.tree.leaves(error), offset]

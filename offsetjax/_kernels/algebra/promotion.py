"""NumPy's broadcasting and mixing of types for our own code, whatever the caller's JAX forbids."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def standard_promotion(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """It goes inside each `jit`, where a compiled call does not pay for it, and on each rule for a
    derivative or for `vmap`, since JAX traces those after the function has returned."""

    @functools.wraps(function)
    def promoting(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return function(*arguments, **named)

    return promoting

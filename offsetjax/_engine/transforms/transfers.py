"""Letting a call's scalars past `jax.transfer_guard`, which is there to catch arrays."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_guard = jax.transfer_guard_host_to_device


def scalars_pass_guard(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function. If an argument is an array on the host, the guard stays as it is."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        guarded = _guard.value in ("log", "disallow")
        if not guarded or any(map(_is_host_array, jax.tree.leaves((arguments, named)))):
            return function(*arguments, **named)
        with _guard("allow"):
            return function(*arguments, **named)

    return call


def _is_host_array(value: Any) -> bool:
    return hasattr(type(value), "__array__") and not isinstance(value, jax.Array | np.generic)

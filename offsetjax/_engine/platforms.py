"""One program for the CPU and another for other devices, without tracing both.

`lax.platform_dependent` traces every branch, which takes seconds where the fused kernel needs none.
So the branch that is not expected to run is traced only if it is ever lowered.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import mlir

_deferred = Primitive("offsetjax_deferred")
_deferred.multiple_results = True
_deferred.def_abstract_eval(lambda *_, function, results: results)


def _call(*leaves: Any, function: Callable[..., list[Any]], results: Any) -> list[Any]:
    return function(*leaves)


_deferred.def_impl(_call)
mlir.register_lowering(_deferred, mlir.lower_fun(_call, multiple_results=True))


def is_under_a_mesh() -> bool:
    """As within `shard_map`, where a function that is traced late would not know the mesh."""
    return not jax.sharding.get_abstract_mesh().empty


def by_platform(cpu: Callable[[Any], Any], other: Callable[[Any], Any], tree: Any) -> Any:
    """The two functions give results of one form, and close over no traced value. Neither is ever
    differentiated or mapped."""
    branches = {"cpu": cpu, "default": other}
    if not is_under_a_mesh():
        expected, unexpected = (
            ("cpu", "default") if jax.default_backend() == "cpu" else ("default", "cpu")
        )
        branches[expected] = jax.jit(branches[expected], inline=True)
        branches[unexpected] = _defer(branches[unexpected], branches[expected].trace(tree).out_info)  # type: ignore[attr-defined]
    return lax.platform_dependent(tree, **branches)


def _defer(function: Callable[[Any], Any], result: Any) -> Callable[[Any], Any]:
    shapes, result_form = jax.tree.flatten(result)
    results = tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in shapes)
    double = jax.dtypes.canonicalize_dtype(float).itemsize == 8

    def deferred(tree: Any) -> Any:
        leaves, form = jax.tree.flatten(tree)

        def flat(*leaves: Any) -> list[Any]:
            with jax.enable_x64(double):
                return jax.tree.leaves(function(jax.tree.unflatten(form, leaves)))

        return jax.tree.unflatten(
            result_form, _deferred.bind(*leaves, function=flat, results=results)
        )

    return deferred

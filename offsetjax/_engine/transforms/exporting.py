"""Another program for `jax.export`, whose loader may not have the fused kernel.

Only the lowering knows that it is for an export, so only then is that program traced.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import mlir

from offsetjax._engine.transforms.late_tracing import in_this_precision

_unless_exported = Primitive("offsetjax_unless_exported")
_unless_exported.multiple_results = True


def unless_exported(usual: Callable[[Any], Any], portable: Callable[[Any], Any], tree: Any) -> Any:
    """The two functions give results of one form, and close over no traced value. Like the fused
    kernel, this has no rule for a derivative or for `vmap`."""
    leaves, form = jax.tree.flatten(tree)
    program, like = jax.make_jaxpr(usual, return_shape=True)(tree)

    @in_this_precision
    def flat(*leaves: Any) -> list[Any]:
        return jax.tree.leaves(portable(jax.tree.unflatten(form, leaves)))

    results = _unless_exported.bind(*leaves, usual=program, portable=flat)
    return jax.tree.unflatten(jax.tree.structure(like), results)


def _lower(context: Any, *arguments: Any, usual: Any, portable: Callable[..., Any]) -> Any:
    exported = context.module_context.lowering_parameters.for_export
    function = portable if exported else jaxpr_as_fun(usual)
    return mlir.lower_fun(function, multiple_results=True)(context, *arguments)


_unless_exported.def_abstract_eval(lambda *_, usual, **__: usual.out_avals)
_unless_exported.def_impl(lambda *arguments, usual, **_: jaxpr_as_fun(usual)(*arguments))
mlir.register_lowering(_unless_exported, _lower)

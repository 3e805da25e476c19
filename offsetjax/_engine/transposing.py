"""A derivative whose reverse mode is a function of its own.

JAX gets reverse mode by transposing forward mode, which the fused kernel does not have. So forward
mode is wrapped, untraced, in a primitive that knows its transpose. Other transformations
unwrap it.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_linear = Primitive("offsetjax_tangent")
_linear.multiple_results = True


def with_transpose(
    push: Callable[[Any, list[Any]], list[Any]],
    pull: Callable[[Any, list[Any]], list[Any]],
    primals: Any,
    tangents: list[Any],
    like: list[Any],
) -> list[Any]:
    """`push(primals, tangents)`, of the form of `like`. Its transpose is `pull`, which gets
    None for a cotangent of zero. Neither closes over a traced value."""
    leaves, form = jax.tree.flatten(primals)
    double = jax.dtypes.canonicalize_dtype(float).itemsize == 8

    def flat(function: Callable[[Any, list[Any]], list[Any]], *arguments: Any) -> list[Any]:
        with jax.enable_x64(double):
            return function(
                jax.tree.unflatten(form, arguments[: len(leaves)]), list(arguments[len(leaves) :])
            )

    results = tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in like)
    rules = {"push": functools.partial(flat, push), "pull": functools.partial(flat, pull)}
    return list(_linear.bind(*leaves, *tangents, **rules, results=results, fixed=len(leaves)))


def _push(*arguments: Any, push: Callable[..., list[Any]], **_: Any) -> list[Any]:
    return push(*arguments)


def _transpose(
    cotangents: Any, *arguments: Any, pull: Callable[..., list[Any]], fixed: int, **_: Any
) -> list[Any]:
    pulled = pull(*arguments[:fixed], *(None if type(x) is ad.Zero else x for x in cotangents))
    pairs = zip(arguments[fixed:], pulled, strict=True)
    return [None] * fixed + [pull if ad.is_undefined_primal(x) else None for x, pull in pairs]


def _jvp(primals: Any, tangents: Any, *, push: Callable[..., list[Any]], **_: Any) -> Any:
    return jax.jvp(push, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batch(
    _axis: Any, arguments: Any, axes: Any, *, push: Callable[..., list[Any]], **_: Any
) -> Any:
    if all(axis is None for axis in axes):
        results = push(*arguments)
        return results, [None] * len(results)
    results = jax.vmap(push, tuple(axes))(*arguments)
    return results, [0] * len(results)


_linear.def_abstract_eval(lambda *_, results, **__: results)
_linear.def_impl(_push)
mlir.register_lowering(_linear, mlir.lower_fun(_push, multiple_results=True))
ad.primitive_transposes[_linear] = _transpose
ad.primitive_jvps[_linear] = _jvp
batching.fancy_primitive_batchers[_linear] = _batch

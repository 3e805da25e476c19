"""A call that is traced only if it is ever lowered, under any transformation.

It spares tracing a program that will not run, and lets reverse mode be a function of its own: JAX
gets that by transposing forward mode, which the fused kernel does not have.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from offsetjax._kernels.algebra.promotion import standard_promotion

# Of the fixed arrays and of those in which it is linear. It closes over no traced value.
Flat = Callable[[list[Any], list[Any]], list[Any]]

_deferred = Primitive("offsetjax_deferred")
_deferred.multiple_results = True


def deferred(function: Callable[[Any], Any], tree: Any, like: Any) -> Any:
    """`function(tree)`, which has the form of `like`."""
    results, form = jax.tree.flatten(like)
    found = with_transpose(lambda tree, _: jax.tree.leaves(function(tree)), None, tree, [], results)
    return jax.tree.unflatten(form, found)


def with_transpose(
    push: Callable[[Any, list[Any]], list[Any]],
    pull: Callable[[Any, list[Any]], list[Any]] | None,
    primals: Any,
    tangents: Sequence[Any],
    like: Sequence[Any],
) -> list[Any]:
    """`push(primals, tangents)`, of the form of `like`. Its transpose is `pull`, which gets
    None for a cotangent of zero."""
    leaves, form = jax.tree.flatten(primals)
    double = jax.dtypes.canonicalize_dtype(float).itemsize == 8

    @standard_promotion
    def flat(function: Any, fixed: list[Any], linear: list[Any]) -> list[Any]:
        with jax.enable_x64(double):
            return list(function(jax.tree.unflatten(form, fixed), linear))

    results = tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in like)
    rules = {"push": functools.partial(flat, push), "pull": functools.partial(flat, pull)}
    return list(_deferred.bind(*leaves, *tangents, **rules, results=results, fixed=len(leaves)))


def _push(*arguments: Any, push: Flat, fixed: int, **_: Any) -> list[Any]:
    return push(list(arguments[:fixed]), list(arguments[fixed:]))


def _transpose(cotangents: Any, *arguments: Any, pull: Flat, fixed: int, **_: Any) -> list[Any]:
    pulled = pull(list(arguments[:fixed]), [None if type(x) is ad.Zero else x for x in cotangents])
    pairs = zip(arguments[fixed:], pulled, strict=True)
    return [None] * fixed + [pull if ad.is_undefined_primal(x) else None for x, pull in pairs]


def _jvp(primals: Any, tangents: Any, **parameters: Any) -> Any:
    results = _deferred.bind(*primals, **parameters)
    moving = [i for i, x in enumerate(tangents) if type(x) is not ad.Zero and _is_inexact(x)]
    moved = [i for i, x in enumerate(results) if _is_inexact(x)]
    given, like = [tangents[i] for i in moving], [parameters["results"][i] for i in moved]
    given_like = [jax.typeof(x) for x in given]

    def outputs(fixed: list[Any], inputs: list[Any]) -> list[Any]:
        changed = dict(zip(moving, inputs, strict=True))
        found = _push(*(changed.get(i, x) for i, x in enumerate(fixed)), **parameters)
        return [found[i] for i in moved]

    def push(fixed: list[Any], changes: list[Any]) -> Any:
        inputs = [fixed[i] for i in moving]
        return jax.jvp(functools.partial(outputs, fixed), (inputs,), (changes,))[1]

    def pull_now(both: tuple[list[Any], list[Any]]) -> Any:
        fixed, cotangents = both
        found, back = jax.vjp(functools.partial(outputs, fixed), [fixed[i] for i in moving])
        pairs = zip(found, cotangents, strict=True)
        return back([jnp.zeros_like(x) if given is None else given for x, given in pairs])[0]

    def pull(fixed: list[Any], cotangents: list[Any]) -> Any:
        return deferred(pull_now, (fixed, cotangents), given_like)

    changes = dict(zip(moved, with_transpose(push, pull, list(primals), given, like), strict=True))
    still = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in results]
    return results, [changes.get(i, zero) for i, zero in enumerate(still)]


def _is_inexact(x: Any) -> bool:
    return bool(jnp.issubdtype(x.dtype, jnp.inexact))


def _batch(axis: Any, arguments: Any, axes: Any, **parameters: Any) -> Any:
    if all(each is None for each in axes):
        results = _deferred.bind(*arguments, **parameters)
        return results, [None] * len(results)
    fixed, axes = parameters["fixed"], list(axes)

    def pull(primals: list[Any], cotangents: list[Any]) -> list[Any]:
        each = jax.vmap(parameters["pull"], (axes[:fixed], 0), axis_size=axis.size)
        pairs = zip(each(primals, cotangents), axes[fixed:], strict=True)
        return [x.sum(0) if at is None else jnp.moveaxis(x, 0, at) for x, at in pairs]

    push = jax.vmap(parameters["push"], (axes[:fixed], axes[fixed:]))
    like = [jax.ShapeDtypeStruct((axis.size, *x.shape), x.dtype) for x in parameters["results"]]
    results = with_transpose(push, pull, list(arguments[:fixed]), arguments[fixed:], like)
    return results, [0] * len(results)


_deferred.def_abstract_eval(lambda *_, results, **__: results)
_deferred.def_impl(_push)
mlir.register_lowering(_deferred, mlir.lower_fun(_push, multiple_results=True))
ad.primitive_transposes[_deferred] = _transpose
ad.primitive_jvps[_deferred] = _jvp
batching.fancy_primitive_batchers[_deferred] = _batch

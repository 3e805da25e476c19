"""A call that is traced only if it is ever lowered, under any transformation.

It spares tracing a program that will not run, and lets reverse mode be a function of its own: JAX
gets that by transposing forward mode, which the fused kernel does not have. And it puts off a
`shard_map` until `vmap` has shown which mesh axes it takes.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from offsetjax._engine.transforms.mapped_axis import MappedAxis
from offsetjax._kernels.algebra.promotion import standard_promotion

# Of the fixed arrays and of those in which it is linear. It closes over no traced value.
Flat = Callable[[list[Any], list[Any]], list[Any]]

_deferred = Primitive("offsetjax_deferred")
_deferred.multiple_results = True


def deferred(function: Callable[[Any], Any], tree: Any, like: Any, per_device: bool = False) -> Any:
    """`function(tree)`, which has the form of `like`. If `per_device`, the function is of one
    device's part of each array, as their explicit shardings and those of `like` cut them."""
    results, form = jax.tree.flatten(like)
    found = with_transpose(
        lambda tree, _: jax.tree.leaves(function(tree)), None, tree, [], results, per_device
    )
    return jax.tree.unflatten(form, found)


def with_transpose(
    push: Callable[[Any, list[Any]], list[Any]],
    pull: Callable[[Any, list[Any]], list[Any]] | None,
    primals: Any,
    tangents: Sequence[Any],
    like: Sequence[Any],
    per_device: bool = False,
) -> list[Any]:
    """`push(primals, tangents)`, of the form of `like`. Its transpose is `pull`, which gets
    None for a cotangent of zero, and always whole arrays."""
    leaves, form = jax.tree.flatten(primals)

    @in_this_precision
    def flat(function: Any, fixed: list[Any], linear: list[Any]) -> list[Any]:
        return list(function(jax.tree.unflatten(form, fixed), linear))

    types = {"results": tuple(map(_type_of, like)), "fixed": len(leaves), "per_device": per_device}
    rules = {"push": functools.partial(flat, push), "pull": functools.partial(flat, pull)}
    return list(_deferred.bind(*leaves, *tangents, **rules, **types))


def in_this_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that is traced later, when the caller's 64-bit mode may have ended."""
    double = jax.dtypes.canonicalize_dtype(float).itemsize == 8

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(double):
            return function(*arguments)

    return standard_promotion(call)


def _type_of(like: Any) -> jax.core.ShapedArray:
    typed = like if isinstance(like, jax.core.ShapedArray) else jax.typeof(like)
    return typed.update(weak_type=False)


def _push(*arguments: Any, push: Flat, fixed: int, **_: Any) -> list[Any]:
    return push(list(arguments[:fixed]), list(arguments[fixed:]))


def _run(*arguments: Any, **parameters: Any) -> list[Any]:
    push, results = functools.partial(_push, **parameters), parameters["results"]
    if not parameters["per_device"]:
        return push(*arguments)
    return jax.shard_map(
        push,
        mesh=results[0].sharding.mesh,
        in_specs=tuple(jax.typeof(x).sharding.spec for x in arguments),
        out_specs=[x.sharding.spec for x in results],
    )(*arguments)


def _transpose(cotangents: Any, *arguments: Any, pull: Flat, fixed: int, **_: Any) -> list[Any]:
    pulled = pull(list(arguments[:fixed]), [None if type(x) is ad.Zero else x for x in cotangents])
    pairs = zip(arguments[fixed:], pulled, strict=True)
    return [None] * fixed + [pull if ad.is_undefined_primal(x) else None for x, pull in pairs]


def _jvp(primals: Any, tangents: Any, **parameters: Any) -> Any:
    results = _deferred.bind(*primals, **parameters)
    moving = [i for i, x in enumerate(tangents) if type(x) is not ad.Zero and _is_inexact(x)]
    moved = [i for i, x in enumerate(results) if _is_inexact(x)]
    given, like = [tangents[i] for i in moving], [parameters["results"][i] for i in moved]
    given_like, per_device = [jax.typeof(x) for x in given], parameters["per_device"]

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
        return deferred(pull_now, (fixed, cotangents), given_like, per_device)

    pushed = with_transpose(push, pull, list(primals), given, like, per_device)
    changes = dict(zip(moved, pushed, strict=True))
    still = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in results]
    return results, [changes.get(i, zero) for i, zero in enumerate(still)]


def _is_inexact(x: Any) -> bool:
    return bool(jnp.issubdtype(x.dtype, jnp.inexact))


def _batch(axis: Any, arguments: Any, axes: Any, **parameters: Any) -> Any:
    if all(each is None for each in axes):
        results = _deferred.bind(*arguments, **parameters)
        return results, [None] * len(results)
    fixed, per_device, axes = parameters["fixed"], parameters["per_device"], list(axes)
    pairs = zip(arguments, axes, strict=True)
    mapped = MappedAxis.of(*next((x, at) for x, at in pairs if at is not None))

    def pull(primals: list[Any], cotangents: list[Any]) -> list[Any]:
        each = jax.vmap(parameters["pull"], (axes[:fixed], 0), axis_size=axis.size)
        pairs = zip(each(primals, cotangents), axes[fixed:], strict=True)
        return [x.sum(0) if at is None else jnp.moveaxis(x, 0, at) for x, at in pairs]

    vmap: Callable[..., Any] = mapped.vmap_own_items if per_device else jax.vmap
    push = vmap(parameters["push"], (axes[:fixed], axes[fixed:]))
    like = [mapped.stacked(x) for x in parameters["results"]]
    results = with_transpose(
        push, pull, list(arguments[:fixed]), arguments[fixed:], like, per_device
    )
    return results, [0] * len(results)


_deferred.def_abstract_eval(lambda *_, results, **__: results)
_deferred.def_impl(_run)
mlir.register_lowering(_deferred, mlir.lower_fun(_run, multiple_results=True))
ad.primitive_transposes[_deferred] = _transpose
ad.primitive_jvps[_deferred] = _jvp
batching.fancy_primitive_batchers[_deferred] = _batch

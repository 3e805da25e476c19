"""How far each block's effective SINR is above its threshold, on a given channel."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.transforms import sharding
from offsetjax._kernels.band import receivers
from offsetjax._problem.band import MOST_CODE_BLOCKS, MOST_RANK, nearest_tones


class Blocks(NamedTuple):
    band: Array
    band_beams: Array
    band_noise: Array
    values: dict[str, Array]  # the plan's, each with one axis after the batch


@sharding.compiled
def margins(blocks: Blocks) -> Array:
    h, w, noise, plan = blocks
    noise = jnp.broadcast_to(noise, jnp.broadcast_shapes(noise.shape, h.shape[-3:-1]))
    names = list(plan)
    cores = ",".join({"group": "(t)", "symbols": "(i)"}.get(name, "(u)") for name in names)

    @functools.partial(jnp.vectorize, signature=f"(f,k,n),(g,n,k),(f,k),{cores}->(u)")
    def each(h: Array, w: Array, noise: Array, *values: Array) -> Array:
        return _margins(h, w, noise, dict(zip(names, values, strict=True)))

    return each(h, w, noise, *plan.values())  # type: ignore[no-any-return]


def _margins(h: Array, w: Array, noise: Array, plan: dict[str, Array]) -> Array:
    handsets, beta = len(plan["served"]), plan["beta"]
    used = (w != 0).any((0, 1)).reshape(handsets, -1)[:, :MOST_RANK]
    carried = (w != 0).any((1, 2))
    if "group" in plan:
        group = plan["group"][nearest_tones(len(h), len(plan["group"]))]
        w, carried = w[group], carried[group] & (group >= 0)
    sinr, counted = receivers.layer_sinr(h, w, noise, handsets), carried[:, None, None] & used

    # This stays accurate however far the SINRs are from beta.
    least = lax.stop_gradient(jnp.where(counted, sinr, sinr.max((0, 2))[:, None]).min((0, 2)))
    terms = jnp.expm1(jnp.where(counted, least[:, None] - sinr, 0) / beta[:, None])
    terms = terms.sum(2) / jnp.maximum(used.sum(1), 1).astype(terms.dtype)
    count = jnp.maximum(carried.sum(), 1)
    if "symbols" in plan:
        in_order = terms[jnp.argsort(~carried)]
        worst = _worst_code_block(in_order, count, plan["code_blocks"], plan["symbols"])
    else:
        worst = terms.sum(0) / count.astype(terms.dtype)
    effective = least - beta * jnp.log1p(worst)
    has_signal = plan["served"] & (effective > 0)
    decibels = 10 * jnp.log10(jnp.where(has_signal, effective, 1))
    return jnp.where(has_signal, decibels - plan["threshold_db"], -jnp.inf)


def _worst_code_block(terms: Array, count: Array, code_blocks: Array, symbols: Array) -> Array:
    """The largest mean of the first `count` terms over one. They fill the layers first, then the
    subcarriers, and then the symbols (TS 38.211, 7.3.1)."""
    blocks, real = jnp.maximum(code_blocks, 1), terms.dtype
    edges = jnp.arange(MOST_CODE_BLOCKS + 1, dtype=blocks.dtype)[:, None] * symbols
    place = (edges % blocks).astype(real) / blocks.astype(real) * count.astype(real)
    at, before = (
        jnp.take_along_axis(x, place.astype(int), 0, mode="clip")
        for x in (terms, jnp.cumsum(terms, 0) - terms)
    )
    sums = jnp.diff(before + place % 1 * at, axis=0)
    sums += jnp.diff(edges // blocks, axis=0).astype(real) * terms.sum(0)
    worst = jnp.where(edges[1:] <= blocks * symbols, sums, -jnp.inf).max(0)
    return worst * blocks.astype(real) / (count * symbols).astype(real)

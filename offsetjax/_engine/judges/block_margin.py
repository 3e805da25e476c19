"""How far each block's effective SINR is above its threshold, on a given channel."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._engine.transforms import sharding
from offsetjax._kernels.band.blocks import effective_sinr


class Blocks(NamedTuple):
    band_sinr: Array  # (..., tone, K)
    band_beams: Array
    values: dict[str, Array]


@sharding.compiled
def margins(blocks: Blocks) -> Array:
    sinr, plan = jnp.moveaxis(blocks.band_sinr, -2, 0), blocks.values
    carried = jnp.broadcast_to((blocks.band_beams != 0).any((-2, -1)), blocks.band_sinr.shape[:-1])
    effective = effective_sinr(sinr, plan["beta"], jnp.moveaxis(carried, -1, 0)[..., None])
    heard = plan["served"] & (effective > 0)
    decibels = 10 * jnp.log10(jnp.where(heard, effective, 1))
    return jnp.where(heard, decibels - plan["threshold_db"], -jnp.inf)

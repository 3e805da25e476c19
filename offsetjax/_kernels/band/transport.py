"""The size of a transport block, and its code blocks: TS 38.214, 5.1.3.2, and TS 38.212, 5.2.2.

All is in integers, since a float32 would round to the wrong side of a step.
"""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._problem.band import MOST_CODE_BLOCKS, Frame
from offsetjax._problem.nr_tables import SMALL_BLOCKS

_CRC = 24


def resource_elements(frame: Frame, carried: Array) -> Array:
    """Of one layer. `carried` marks the tones that are no guards. NR counts 13 symbols at most."""
    count = carried.sum().astype(jnp.int32)
    if frame.subcarriers is not None:
        count = count * frame.subcarriers // len(carried)
    return count * min(frame.symbols, 13)


def sizes(elements: Array, efficiency: Array) -> tuple[Array, Array]:
    """The bits and the code blocks, for so many resource elements over all layers."""
    # NR's efficiencies are whole numbers of 1/1024, and just those up to 1/2 have rates up to 1/4.
    steps = jnp.round(jnp.minimum(efficiency, 100) * 1024).astype(jnp.int32)
    elements = elements.astype(jnp.int32)
    part = elements % 1024 * steps
    bits = elements // 1024 * steps + part // 1024
    is_small = bits + jnp.sign(part % 1024) <= SMALL_BLOCKS[-1]

    table, shift = jnp.asarray(SMALL_BLOCKS, jnp.int32), jnp.maximum(_log2(bits) - 6, 3)
    small = jnp.where(table >= (bits >> shift << shift)[..., None], table, table[-1]).min(-1)

    step = 1 << jnp.maximum(_log2(bits - _CRC) - 5, 0)
    rounded = jnp.maximum((bits - _CRC + step // 2) // step * step, 3840)
    longest = jnp.where(steps <= 512, 3816, 8424)
    blocks = jnp.where(rounded > longest, -(-(rounded + _CRC) // longest), 1)
    large = 8 * blocks * -(-(rounded + _CRC) // (8 * blocks)) - _CRC
    blocks = jnp.where(is_small, 1, jnp.minimum(blocks, MOST_CODE_BLOCKS))
    return jnp.where(is_small, small, large).astype(jnp.int32), blocks.astype(jnp.int32)


def _log2(count: Array) -> Array:
    return 31 - lax.clz(jnp.maximum(count, 1))

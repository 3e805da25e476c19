"""The size of each user's channel on each tone, found in one pass, for normalising a band."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2


class Survey(NamedTuple):
    """Each is `(tone, K)`."""

    largest: Array  # |real or imaginary part|; infinite if an antenna that is on is not finite
    energy: Array  # |h|^2 / largest^2, over all antennas
    reached: Array  # whether an antenna that is on has a channel


def survey(h: Array, on: Array) -> Survey:
    """`h` is `(tone, K, Nt)`, and `on` marks antennas. NaN at the others counts as zero."""
    finite = jnp.isfinite(h)
    h = jnp.where(finite, h, 0)
    largest = lax.stop_gradient(jnp.maximum(abs(h.real), abs(h.imag)).max(-1))
    energy = abs2(h / jnp.where(largest > 0, largest, 1)[..., None]).sum(-1)
    return Survey(
        jnp.where((finite | ~on).all(-1), largest, jnp.inf), energy, (on & (h != 0)).any(-1)
    )


def scaled(h: Array, on: Array, factors: Array) -> Array:
    """By `(tone, K)` factors. Where one is zero or an antenna is off, `h` may hold NaN."""
    return jnp.where(on & (factors > 0)[..., None], h, 0) * factors[..., None]

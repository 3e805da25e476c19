"""The assured SINR in closed form, typically within a few percent.

Signal, and interference plus noise, are taken as independent gamma variables, whose cube roots are
nearly Gaussian (Paulson's approximation). The quantile of their ratio is then a quadratic's root.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.linalg import diagonal, identity, safe_rsqrt, safe_sqrt
from offsetjax._kernels.power.moments import Beams, variance_slopes

# Of the signal's mean, cube-rooted and squared. Further in the tail the quadratic has no root.
_DEEPEST_FADE = 0.01


class Reception(NamedTuple):
    """Near these powers, sinr_k is proportional to power_k / (crosstalk_k @ power + noise_k)."""

    sinr: Array
    crosstalk: Array  # the mean gain of the other users' beams, times `inflation`
    inflation: Array  # how far above its mean the interference is at the edge of an outage
    disturbance: Array  # crosstalk @ power + noise
    spread: Array  # how far the logarithm of `sinr` falls with the score


def reception(beams: Beams, power: Array, noise: Array, score: Array) -> Reception:
    """`score` is Q^-1 of the outage. A user who takes no part must have no power."""
    own = identity(len(power))
    received = beams.gains.abs2() + beams.leak
    signal, others = diagonal(received), jnp.where(own, 0, power)
    interference = (received * others).sum(1)
    mean = interference + noise
    diffuse = diagonal(beams.leak + 0 * received) * safe_rsqrt(signal) ** 2
    parts = others / mean[:, None]
    # The variances of the two cube roots.
    top = diffuse * (2 - diffuse) / 9
    bottom = jnp.clip((parts * variance_slopes(beams, parts)).sum(1), 0, 1) / 9

    room = jnp.maximum((1 - top) ** 2 - score**2 * top, _DEEPEST_FADE * (1 - top) ** 2)
    slack = score * safe_sqrt(top * (1 - bottom) ** 2 + bottom * room)
    root = room / ((1 - top) * (1 - bottom) + slack)
    square = top + bottom * root**2
    edge = 1 - bottom + score * bottom * root * safe_rsqrt(square)
    excess = jnp.maximum(edge**3 - 1, 0)
    inflation = 1 + excess / jnp.maximum(interference / mean, 1e-6)
    return Reception(
        signal * power / mean * root**3,
        jnp.where(own, 0, received) * inflation[:, None],
        inflation,
        inflation * interference + noise,
        3 * safe_sqrt(square) / (root * edge),
    )

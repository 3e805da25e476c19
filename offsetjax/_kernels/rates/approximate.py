"""The assured SINR in closed form, typically within a few percent.

The signal S and the disturbance D, interference plus noise, are taken as independent gamma
variables, whose cube roots are nearly Gaussian (Paulson's approximation). With
var_s = Var S / (9 (E S)^2), and var_d likewise, the quantile of S / D is a quadratic's root:

    (1 - var_s) - (1 - var_d) root = score sqrt(var_s + var_d root^2)
    sinr = root^3 E S / E D
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.linalg import diagonal, identity, safe_rsqrt, safe_sqrt
from offsetjax._kernels.power.moments import Beams, variance_slopes

# The least `constant_term`, over (1 - var_s)^2. Further in the tail there is no positive root.
_DEEPEST_FADE = 0.01


class Reception(NamedTuple):
    """Near these powers, sinr_k is proportional to power_k / (crosstalk_k @ power + noise_k)."""

    sinr: Array
    crosstalk: Array  # the mean gain of the other users' beams, times `inflation`
    inflation: Array  # how far above its mean the interference is at the edge of an outage
    disturbance: Array  # crosstalk @ power + noise
    spread: Array  # -d ln(sinr) / d score


def reception(beams: Beams, power: Array, noise: Array, score: Array) -> Reception:
    """`score` is Q^-1 of the outage. A user who takes no part must have no power."""
    own = identity(len(power))
    received = beams.gains.abs2() + beams.leak
    signal, others = diagonal(received), jnp.where(own, 0, power)
    interference = (received * others).sum(1)
    mean = interference + noise
    error_share = diagonal(beams.leak + 0 * received) * safe_rsqrt(signal) ** 2
    parts = others / mean[:, None]
    # The variances of the two cube roots.
    var_s = error_share * (2 - error_share) / 9
    var_d = jnp.clip((parts * variance_slopes(beams, parts)).sum(1), 0, 1) / 9

    constant_term = jnp.maximum(
        (1 - var_s) ** 2 - score**2 * var_s, _DEEPEST_FADE * (1 - var_s) ** 2
    )
    root_discriminant = score * safe_sqrt(var_s * (1 - var_d) ** 2 + var_d * constant_term)
    root = constant_term / ((1 - var_s) * (1 - var_d) + root_discriminant)
    square = var_s + var_d * root**2
    disturbance_root = 1 - var_d + score * var_d * root * safe_rsqrt(square)
    excess = jnp.maximum(disturbance_root**3 - 1, 0)
    inflation = 1 + excess / jnp.maximum(interference / mean, 1e-6)
    return Reception(
        signal * power / mean * root**3,
        jnp.where(own, 0, received) * inflation[:, None],
        inflation,
        inflation * interference + noise,
        3 * safe_sqrt(square) / (root * disturbance_root),
    )

"""Each user's constraint for given beams and powers, and the most that rounding may have moved it.

It uses none of the loadings' work, so that it can judge them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.linalg import diagonal, safe_sqrt
from offsetjax._kernels.power.moments import Beams, signal, variance_slopes
from offsetjax._kernels.power.rounding import DEVIATION_SHARE, RoundingBound, rounding_bound
from offsetjax._kernels.scene import Scene


class Moments(NamedTuple):
    """Of signal / target - interference - noise, in the unit of the mean of its first term."""

    mean: Array
    deviation: Array
    signal: Array  # that term without the error
    bound: RoundingBound

    def assured_offset(self) -> Array:
        """The largest offset that holds whatever rounding did; infinite if there is no largest."""
        least = self.mean - self.bound.mean + DEVIATION_SHARE * self.deviation
        sigma = self.deviation + jnp.where(least < 0, -1, 1) * self.bound.deviation
        return jnp.where(sigma > 0, least / sigma, jnp.inf)


def moments_of(scene: Scene, beams: Beams, power: Array) -> Moments:
    """In that unit no square overflows or vanishes, however far apart the powers are."""
    power = jnp.where(scene.active, power, 0)
    per_unit, squared_gains = 1 / signal(scene, beams, power), beams.gains.abs2()
    weights = scene.signs * power * per_unit[:, None]
    mean = (weights * (squared_gains + beams.leak)).sum(1) - scene.noise * per_unit
    deviation = safe_sqrt((weights * variance_slopes(beams, weights)).sum(1))
    own = diagonal(squared_gains) * power / scene.target * per_unit
    return Moments(mean, deviation, own, rounding_bound(scene, beams, weights, deviation))

"""Each user's constraint for given beams and powers, and the most that rounding may have moved it.

It uses none of the loadings' work, so that it can judge them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.linalg import diagonal, safe_sqrt
from offsetjax._kernels.power.moments import Beams, signal, variance_slopes
from offsetjax._kernels.power.rounding import DEVIATION_SHARE, Doubt, doubt_of
from offsetjax._kernels.scene import Scene


class Moments(NamedTuple):
    """Of signal / target - interference - noise, in the unit of the mean of its first term."""

    mean: Array
    deviation: Array
    signal: Array  # that term without the error
    doubt: Doubt

    def assured_offset(self) -> Array:
        """The largest offset that holds whatever rounding did; infinite if that has no bound."""
        least = self.mean - self.doubt.mean + DEVIATION_SHARE * self.deviation
        spread = self.deviation + jnp.where(least < 0, -1, 1) * self.doubt.deviation
        return jnp.where(spread > 0, least / spread, jnp.inf)


def moments_of(scene: Scene, beams: Beams, power: Array) -> Moments:
    """In that unit no square overflows or vanishes, however far apart the powers are."""
    power = jnp.where(scene.active, power, 0)
    per_unit, heard = 1 / signal(scene, beams, power), beams.gains.abs2()
    weights = scene.signs * power * per_unit[:, None]
    mean = (weights * (heard + beams.leak)).sum(1) - scene.noise * per_unit
    deviation = safe_sqrt((weights * variance_slopes(beams, weights)).sum(1))
    own = diagonal(heard) * power / scene.target * per_unit
    return Moments(mean, deviation, own, doubt_of(scene, beams, weights, deviation))

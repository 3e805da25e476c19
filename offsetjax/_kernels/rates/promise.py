"""The SINR and the offset that a design for rates reports, each lowered to cover rounding."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.linalg import matvec
from offsetjax._kernels.power import rounding
from offsetjax._kernels.power.budget import OFFSET_CEILING
from offsetjax._kernels.power.constraints import moments_of
from offsetjax._kernels.power.loading import Loading
from offsetjax._kernels.power.moments import Beams, deviation, mean_matrix, signal
from offsetjax._kernels.rates.assured import Assured, after_rounding, safe_offset
from offsetjax._kernels.scene import Scene


def after_design(scene: Scene, beams: Beams, power: Array, found: Assured) -> tuple[Array, Array]:
    """The SINR, and the offset that the design meets with that as its target."""
    live = scene.active & (found.sinr > 0)
    scene = dataclasses.replace(scene, target=jnp.where(live, found.sinr, 1))
    power = jnp.where(scene.active, power, 1)
    sigma = deviation(scene, beams, power)[0]
    mean = matvec(mean_matrix(scene, beams), power) - scene.noise
    resolved = found.searched & (sigma > 0)
    offset = jnp.where(resolved, mean / jnp.where(resolved, sigma, 1), safe_offset(scene.offset))

    # Dividing a target by 1 + t adds t times the signal to the mean; half of that is counted.
    # What rounding hides of the deviation may have any shape, so it counts at the safe offset.
    counted = jnp.maximum(abs(offset), safe_offset(scene.offset))
    loading = Loading(power, counted, sigma, mean - offset * sigma, live)
    short = rounding.shortfall(*lax.stop_gradient((scene, beams, loading)))
    relative_error = 2 * jnp.maximum(short, 0) / signal(scene, beams, power)
    sinr = after_rounding(found, lax.stop_gradient(jnp.where(live, relative_error, 0)))
    offset = jnp.where(scene.variance > 0, offset, OFFSET_CEILING)
    # A lower target can also raise the deviation, where signal and interference err alike.
    promised = dataclasses.replace(scene, target=jnp.where(live, sinr, 1), active=live)
    assured = moments_of(*lax.stop_gradient((promised, beams, power))).assured_offset()
    return sinr, jnp.where(assured < offset, assured + (offset - lax.stop_gradient(offset)), offset)

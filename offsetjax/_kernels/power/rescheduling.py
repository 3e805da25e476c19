"""Whom to drop when the budget does not reach the least offset."""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.linalg import diagonal, identity, inverse
from offsetjax._kernels.power.average import Limits
from offsetjax._kernels.power.budget import total
from offsetjax._kernels.scene import Scene

_REGULARIZATION = 1e-4


def cost_share(scene: Scene, zero_offset_power: Array, exists: Array) -> Array:
    """Shares of A^-1 noise. Where that is not positive, shares of the zero-forcing power, made
    finite for dependent users; it too singles out the weak and the nearly parallel."""

    def nulling_power() -> Array:
        shifted = (
            scene.gram
            + identity(len(zero_offset_power)).astype(zero_offset_power.dtype) * _REGULARIZATION
        )
        own = (
            1
            if scene.basis_gains is None
            else diagonal(scene.basis_gains.abs2()) + scene.roundoff**2
        )
        return scene.noise * scene.target * diagonal(inverse(shifted, _REGULARIZATION / 2).re) / own

    fallback = lax.cond(exists.all(), lambda: zero_offset_power, nulling_power)
    cost = jnp.where(exists, zero_offset_power, fallback)
    return jnp.where(scene.active, cost / total(scene, cost), 0)


def remaining(scene: Scene, share: Array, limits: Limits, exact: bool) -> Array:
    """Drop the users who would fail even alone or, if there are none, the most costly one.

    Alone with the whole budget and a white error of variance v, a user fails if

        1 + v - noise target / budget < least offset * sqrt(v (2 + v))

    A user with a poor estimate can be cheap and hopeless; by cost alone, all others would go first.
    """
    costliest = jnp.arange(len(share))[:, None] == jnp.where(scene.active, share, -1).argmax(0)
    variance = scene.variance
    mean = 1 + variance - scene.noise * scene.target / limits.budget
    hopeless = scene.active & (mean < limits.least * jnp.sqrt(variance * (2 + variance)))
    if scene.shaped is not None:
        hopeless &= ~scene.shaped
    if exact:  # this Gaussian test is then only a guide, and must not leave nobody
        hopeless &= (hopeless != scene.active).any(0)
    return scene.active & ~jnp.where(hopeless.any(0), hopeless, costliest)

"""Loading that, where the offsets r cannot be met, meets r + t for the largest common t."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.iteration import by_precision, select
from offsetjax._kernels.power.budget import largest_level, total
from offsetjax._kernels.power.loading import Loading, load
from offsetjax._kernels.power.moments import Beams, signal
from offsetjax._kernels.scene import Scene
from offsetjax._result import Status


def load_or_approach(
    scene: Scene, beams: Beams, start: Array, wanted: Array, most_power: Array | float = jnp.inf
) -> tuple[Loading, Array]:
    """The least powers and True; or False and, at a power so large that noise hardly counts, the
    loading whose offsets all fall short by the same, least amount. No more than `most_power`
    is spent in either case."""
    least = load(scene, beams, wanted, start)
    met = (least.status == Status.OK) & (total(scene, least.power) <= most_power)
    single_user_power = scene.noise / signal(scene, beams, jnp.ones_like(start))
    large_budget = jnp.minimum(
        total(scene, single_user_power) * by_precision(start, 1e4, 1e7), most_power
    )
    unbounded = jnp.full_like(large_budget, jnp.inf)
    _, nearest = largest_level(
        scene, beams, single_user_power, large_budget, unbounded, wanted & ~met
    )
    return lax.stop_gradient((select(met, least, nearest), met))


def load_or_spend(
    scene: Scene, beams: Beams, goal: Array, most_power: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """The powers, the offsets that they meet, and whether those are `goal`.

    If that takes more than `most_power`, all of it is spent on a common change to `scene.offset`.
    """
    least = load(dataclasses.replace(scene, offset=goal), beams, wanted)
    met = wanted & (least.status == Status.OK) & (total(scene, least.power) <= most_power)
    single_user_power = scene.noise * scene.target
    unbounded = jnp.full_like(most_power, jnp.inf)
    _, nearest = largest_level(
        scene, beams, single_user_power, most_power, unbounded, wanted & ~met
    )
    power, offset = select(met, (least.power, goal), (nearest.power, nearest.offset))
    return power, offset, met

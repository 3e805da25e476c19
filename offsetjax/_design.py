"""Directions and powers for a scene: the one place where options meet kernels."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels import directions, hardening, one_shot, rounding
from offsetjax._kernels.iteration import first_status
from offsetjax._kernels.loading import load
from offsetjax._kernels.moments import Beams, unit_beams
from offsetjax._kernels.scene import Directions, Scene
from offsetjax._kernels.split import Split
from offsetjax._problem import SUPPLIED, Method
from offsetjax._result import Status

_RULES: dict[str, Callable[[Scene], Directions]] = {
    "constant_offset": directions.constant_offset,
    "hardening": hardening.hardening,
    "zf": directions.zf,
    "rzf": directions.rzf,
    "mrt": directions.basis,
    "one_shot": one_shot.one_shot,
    SUPPLIED: directions.basis,
}


class Design(NamedTuple):
    coefficients: Split  # of unit beams
    power: Array
    offset: Array
    served: Array
    status: Array  # OK, or why not
    cost_share: Array | None = None


def design(scene: Scene, method: Method) -> Design:
    beams, status = choose_beams(scene, method)
    if method.loading is None:
        ones = jnp.ones_like(scene.noise)
        return Design(beams.coefficients, ones, scene.offset, scene.active, status)
    loading = load(scene, beams, wanted=scene.occupied & (status == Status.OK))
    extra, sound = rounding.margin(*lax.stop_gradient((scene, beams, loading)))
    status = first_status(
        (status != Status.OK, status),
        (loading.status != Status.OK, loading.status),
        (scene.occupied & ~sound, Status.INACCURATE),
        otherwise=Status.OK,
    )
    power = loading.power * (1 + extra)
    return Design(beams.coefficients, power, loading.offset, scene.active, status)


def choose_beams(scene: Scene, method: Method) -> tuple[Beams, Array]:
    chosen = _RULES[method.directions](scene)
    beams = unit_beams(scene, chosen.coefficients, simplified=method.loading != "full")
    return beams, rounding.judge_directions(scene, chosen, beams)

"""Directions and powers for a scene: the one place where options meet kernels."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.designs.beams import choose_beams
from offsetjax._kernels.algebra.iteration import first_status, select
from offsetjax._kernels.directions import optimal
from offsetjax._kernels.directions.error_aware import Aim
from offsetjax._kernels.power import rounding
from offsetjax._kernels.power.budget import total
from offsetjax._kernels.power.exact import load_exactly
from offsetjax._kernels.power.loading import Loading, load
from offsetjax._kernels.power.moments import Beams
from offsetjax._kernels.scene import Scene
from offsetjax._problem.method import Method
from offsetjax._problem.options import ERROR_AWARE
from offsetjax._result import Status


class Design(NamedTuple):
    """What is handed to the final check."""

    beams: Beams
    power: Array
    offset: Array
    served: Array
    status: Array  # why the search failed, or OK if it has a design to offer
    cost_share: Array | None = None
    gap: Array | None = None
    sinr: Array | None = None


def design(scene: Scene, method: Method) -> Design:
    def cheaper(steered: Design, plain: Design) -> Array:
        return total(scene, steered.power) < total(scene, plain.power)

    return best_design(functools.partial(_design, scene, method), scene, method, cheaper)


def best_design(
    make: Callable[[Array | None, Array], Design],
    scene: Scene,
    method: Method,
    beats: Callable[[Design, Design], Array],
) -> Design:
    """`make(steer, power_to_beat)`, with error-aware beams and without.

    They are kept only where they beat `constant_offset`, which makes that promise independent of
    the descent. A loop over the two compiles the design once.
    """
    unbeaten = jnp.full_like(scene.noise[0], jnp.inf)
    if method.directions != ERROR_AWARE:
        return make(None, unbeaten)

    def candidate(power_to_beat: Array, steer: Array) -> tuple[Array, Design]:
        made = make(steer, power_to_beat)
        spent = lax.stop_gradient(total(scene, made.power))
        return jnp.where(made.status == Status.OK, spent, jnp.inf), made

    both = lax.scan(candidate, unbeaten, jnp.array([True, False]))[1]
    steered, plain = (jax.tree.map(operator.itemgetter(i), both) for i in (0, 1))
    found, other = steered.status == Status.OK, plain.status == Status.OK
    best = select(found & (~other | beats(steered, plain)), steered, plain)
    failure = jnp.maximum(steered.status, plain.status)
    return best._replace(status=jnp.where(found | other, Status.OK, failure))


def _design(scene: Scene, method: Method, steer: Array | None, most_power: Array) -> Design:
    if method.loading is None:
        beams, status = choose_beams(scene, method)
        ones = jnp.ones_like(scene.noise)
        return Design(beams, ones, scene.offset, scene.active, status)
    beams, loading = _beams_and_loading(scene, method, steer, most_power)
    fixed_scene, fixed_beams, fixed = lax.stop_gradient((scene, beams, loading))
    extra, sound = rounding.margin(fixed_scene, fixed_beams, fixed, method.outage_model == "exact")
    status = first_status(
        (loading.status != Status.OK, loading.status),
        (scene.occupied & ~sound, Status.INACCURATE),
        otherwise=Status.OK,
    )
    power, gap = loading.power * (1 + extra), None
    if method.directions == "optimal":
        met = dataclasses.replace(fixed_scene, offset=fixed.offset)
        gap = (1 + optimal.certified_gap(met, fixed_beams, fixed.power)) * (1 + extra) - 1
    return Design(beams, power, loading.offset, scene.active, status, gap=gap)


def _beams_and_loading(
    scene: Scene, method: Method, steer: Array | None, most_power: Array
) -> tuple[Beams, Loading]:
    def at(offset: Array) -> tuple[Beams, Loading]:
        beams, status = choose_beams(
            dataclasses.replace(scene, offset=offset), method, steer, Aim(offset)
        )
        wanted = scene.occupied & (status == Status.OK)
        if method.outage_model == "exact":
            loading = load_exactly(scene, beams, offset, wanted, most_power)
        else:
            loading = load(scene, beams, wanted)
        status = first_status((status != Status.OK, status), otherwise=loading.status)
        return beams, loading._replace(status=status)

    if (method.directions, method.outage_model) != ("optimal", "exact"):
        return at(scene.offset)

    # The first round learns the offsets that the true outage needs; the second designs for them.
    def learn(offset: Array, _: None) -> tuple[Array, tuple[Beams, Loading]]:
        beams, loading = at(offset)
        return jnp.nan_to_num(loading.offset), (beams, loading)

    rounds = lax.scan(learn, scene.offset, length=2)[1]
    first, second = (jax.tree.map(operator.itemgetter(i), rounds) for i in (0, 1))
    return select((first[1].status == Status.OK) & (second[1].status != Status.OK), first, second)

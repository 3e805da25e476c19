"""The design under a total power: one attempt, and attempts with fewer users until one holds."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.design import Design, choose_beams
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import first_status, iterate, select, verdict
from offsetjax._kernels.power import average, budget, rescheduling, rounding
from offsetjax._kernels.power.average import Limits
from offsetjax._kernels.power.loading import Loading, load
from offsetjax._kernels.power.moments import Beams
from offsetjax._kernels.scene import Scene
from offsetjax._problem.method import Method
from offsetjax._result import Status

# In lone-user powers. More changes no offset, and its square would overflow.
_LARGEST_BUDGET = 1e15


def design_within_budget(scene: Scene, limits: Limits, method: Method, has_least: bool) -> Design:
    """Without a least offset, users are dropped only where they outnumber the antennas."""
    if not method.reschedule:
        return _attempt(scene, limits, method)

    def step(state: tuple[Array, Design], _: None) -> tuple[tuple[Array, Design], Array]:
        current = stored(scene.restricted_to(state[0]))
        design = _attempt(current, limits, method)
        assert design.cost_share is not None
        fewer = rescheduling.remaining(current, design.cost_share, limits.budget, limits.least)
        fewer &= has_least | (scene.active.sum(0) > scene.antennas)
        held = design.status == Status.OK
        return (fewer, design), verdict(converged=held, infeasible=~held & ~fewer.any(0))

    zeros = jnp.zeros_like(scene.noise)
    status = jnp.zeros_like(scene.occupied, jnp.int32)
    nothing = Design(jax.tree.map(jnp.zeros_like, scene.gram), zeros, zeros, scene.active, status)
    start = (scene.active, nothing._replace(cost_share=zeros))
    (_, design), _ = iterate(step, start, None, wanted=scene.occupied, limit=len(zeros))
    return design


def _attempt(scene: Scene, limits: Limits, method: Method) -> Design:
    # The user that set the unit of power may have been dropped.
    unit = jnp.where(scene.active, scene.noise * scene.target, 0).max(0)
    unit = lax.stop_gradient(jnp.where(unit > 0, unit, 1))
    scene = dataclasses.replace(scene, noise=jnp.where(scene.active, scene.noise / unit, 1))
    beams, status = choose_beams(scene, method)
    doubt = jnp.minimum(rounding.length_error(scene, beams).max(0) + scene.roundoff, 0.5)
    spendable = jnp.minimum(limits.budget / unit, _LARGEST_BUDGET) * (1 - lax.stop_gradient(doubt))
    limits = limits._replace(budget=spendable)

    bare, exists = budget.bare_power(scene, beams)
    exists &= status == Status.OK
    affordable = scene.occupied & exists & (budget.total(scene, bare) <= spendable)
    loading, sound = _loading(scene, beams, bare, limits, affordable, method.objective)
    status = first_status(
        (~scene.occupied, Status.OK),
        (status != Status.OK, status),
        (loading.status != Status.OK, loading.status),
        (~sound, Status.INACCURATE),
        ((scene.active & (loading.offset < limits.least)).any(0), Status.INFEASIBLE),
        otherwise=Status.OK,
    )
    share = rescheduling.cost_share(scene, bare, exists)
    power = loading.power * unit
    return Design(beams.coefficients, power, loading.offset, scene.active, status, share)


def _loading(
    scene: Scene, beams: Beams, bare: Array, limits: Limits, wanted: Array, objective: str | None
) -> tuple[Loading, Array]:
    level, fair = budget.largest_level(scene, beams, bare, limits.budget, limits.most, wanted)
    saving = (fair.status == Status.OK) & (level >= limits.most)
    capped = dataclasses.replace(scene, offset=jnp.where(saving & scene.active, limits.most, 0))
    spent = select(saving, _saved(capped, beams, limits.budget, saving), fair)

    lost, sound = rounding.offset_loss(*lax.stop_gradient((scene, beams, spent)))
    common = spent._replace(offset=spent.offset - lost.max(0))
    if objective == "fair":
        return common, sound
    traded = average.least_mean_outage(scene, beams, spent, limits, wanted & sound & ~saving)
    lost, traded_sound = rounding.offset_loss(*lax.stop_gradient((scene, beams, traded)))
    traded = traded._replace(offset=traded.offset - lost)
    better = average.log_outage(scene, traded.offset) < average.log_outage(scene, common.offset)
    better &= traded_sound & (~scene.active | (traded.offset >= limits.least)).all(0)
    return select(better, traded, common), sound


def _saved(scene: Scene, beams: Beams, limit: Array, wanted: Array) -> Loading:
    """The least power for `scene.offset`, with as much margin for rounding as the budget allows."""
    least = load(scene, beams, wanted)
    extra, _ = rounding.margin(*lax.stop_gradient((scene, beams, least)))
    scale = lax.stop_gradient(jnp.minimum(1 + extra, limit / budget.total(scene, least.power)))
    return least._replace(
        power=least.power * scale,
        deviation=least.deviation * scale,
        slack=least.slack * scale + scene.noise * (scale - 1),
    )

"""The design under a power budget: one attempt, and attempts with fewer users until one holds."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.designs.beams import blank_beams, choose_beams, within_limits
from offsetjax._engine.designs.least_power import Design, best_design
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import first_status, iterate, verdict
from offsetjax._kernels.directions.error_aware import Aim
from offsetjax._kernels.power import average, budget, rescheduling, rounding, spending
from offsetjax._kernels.power.average import Limits
from offsetjax._kernels.scene import Scene
from offsetjax._problem.method import Method
from offsetjax._result import Status


def design_within_budget(
    scene: Scene, limits: Limits, method: Method, has_least: bool, chosen_power: Array | None
) -> Design:
    """Without a least offset, users are dropped only where they outnumber the antennas.

    A derivative sees only the users who were kept, among whom the other directions might win. So it
    is told the `chosen_power`, and follows the design that has it.
    """

    def beats(steered: Design, plain: Design) -> Array:
        """By more users, then by less outage, and at the same offsets by less power."""
        if chosen_power is not None:
            apart = [(abs(x.power - chosen_power) * x.served).sum(0) for x in (steered, plain)]
            return apart[0] < apart[1]
        gain = steered.served.sum(0) - plain.served.sum(0)
        ours, theirs = (_outage_rank(scene, x, method) for x in (steered, plain))
        saving = [(~x.served | (x.offset >= limits.most * 0.99)).all(0) for x in (steered, plain)]
        spent = [jnp.where(x.served, x.power, 0).sum(0) for x in (steered, plain)]
        better = jnp.where(saving[0] & saving[1], spent[0] < spent[1], ours < theirs)
        return jnp.where(gain == 0, better, gain > 0)

    return best_design(
        lambda steer, _: _schedule(scene, limits, method, has_least, steer), scene, method, beats
    )


def _outage_rank(scene: Scene, design: Design, method: Method) -> Array:
    """Rises with the mean Gaussian outage, and does not round to zero with it."""
    least = jnp.where(design.served, design.offset, jnp.inf).min(0)
    if method.objective == "fair":
        return -least
    outage = average.log_outage(dataclasses.replace(scene, active=design.served), design.offset)
    return outage - jnp.maximum(least - average.LARGEST_OFFSET, 0)


def _schedule(
    scene: Scene, limits: Limits, method: Method, has_least: bool, steer: Array | None
) -> Design:
    if not method.reschedule:
        return _attempt(scene, limits, method, steer)

    exact = method.outage_model == "exact"

    def step(state: tuple[Array, Design], _: None) -> tuple[tuple[Array, Design], Array]:
        current = stored(scene.restricted_to(state[0]))
        design = _attempt(current, limits, method, steer)
        assert design.cost_share is not None
        fewer = rescheduling.remaining(current, design.cost_share, limits, exact)
        fewer &= has_least | (scene.active.sum(0) > scene.antennas)
        held = design.status == Status.OK
        return (fewer, design), verdict(converged=held, infeasible=~held & ~fewer.any(0))

    zeros = jnp.zeros_like(scene.noise)
    status = jnp.zeros_like(scene.occupied, jnp.int32)
    # Only their form matters, and zeros cost nothing to compile.
    beams = jax.tree.map(jnp.zeros_like, blank_beams(scene, method))
    start = (scene.active, Design(beams, zeros, zeros, scene.active, status, cost_share=zeros))
    (_, design), _ = iterate(step, start, None, wanted=scene.occupied, limit=len(zeros))
    return design


def _attempt(scene: Scene, limits: Limits, method: Method, steer: Array | None) -> Design:
    # The user that set the unit of power may have been dropped.
    unit = jnp.where(scene.active, scene.noise * scene.target, 0).max(0)
    unit = lax.stop_gradient(jnp.where(unit > 0, unit, 1))
    unlimited, most = scene.in_unit(unit), jnp.minimum(limits.budget / unit, budget.LARGEST_BUDGET)
    goal = jnp.where(scene.active, jnp.maximum(limits.most, limits.least), 0)
    exact = method.outage_model == "exact"
    beams, status = choose_beams(unlimited, method, steer, Aim(goal, most, stop_at_goal=not exact))
    scene = within_limits(unlimited, beams, most)
    spendable = rounding.spendable(scene, beams, most)
    limits = limits._replace(budget=spendable)

    at_zero_offset, exists = budget.zero_offset_power(scene, beams)
    exists &= status == Status.OK
    affordable = scene.occupied & exists & (budget.total(scene, at_zero_offset) <= spendable)
    spend = spending.below_outage if exact else spending.above_offset
    loading = spend(scene, beams, at_zero_offset, limits, affordable, method.objective)
    status = first_status(
        (~scene.occupied, Status.OK), (status != Status.OK, status), otherwise=loading.status
    )
    share = rescheduling.cost_share(unlimited, at_zero_offset, exists)
    power = loading.power * unit
    return Design(beams, power, loading.offset, scene.active, status, share)

"""Spending a budget on fixed directions, with an allowance for rounding.

All offsets rise by one common amount, until the budget is spent or each has `limits.most`, beyond
which power is saved. For the objective "average", `average` then trades offset between the users.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.iteration import first_status, select
from offsetjax._kernels.power import average, budget, rounding
from offsetjax._kernels.power.average import Limits
from offsetjax._kernels.power.budget import OFFSET_CEILING
from offsetjax._kernels.power.exact import load_exactly, true_score
from offsetjax._kernels.power.loading import Loading, load
from offsetjax._kernels.power.moments import Beams
from offsetjax._kernels.scene import Scene
from offsetjax._result import Status

# The exact loading and the outage itself have tolerances, so the score that is asked for is raised
# by this / (1 + score). That takes about 1% off the outage.
_SCORE_MARGIN = 0.01
# With a mean of this many deviations, the outage is below any limit, though its score saturates.
_CERTAIN_OFFSET = 1e3
# The share of 1 + offset that is given up where no loss of offset alone covers rounding.
_BACK_OFF = 2**-6


def above_offset(
    scene: Scene,
    beams: Beams,
    at_zero_offset: Array,
    limits: Limits,
    wanted: Array,
    objective: str | None,
) -> Loading:
    """The design whose every offset is at least `limits.least`."""
    loading, sound = _raised(scene, beams, at_zero_offset, limits, wanted, objective)
    too_low = (scene.active & (loading.offset < limits.least)).any(0)
    return _with_status(loading, sound, too_low)


def below_outage(
    scene: Scene,
    beams: Beams,
    at_zero_offset: Array,
    limits: Limits,
    wanted: Array,
    objective: str | None,
) -> Loading:
    """The design in which Q^-1 of every true outage is at least `limits.least`."""
    margin = _SCORE_MARGIN / (1 + limits.least)
    asked = dataclasses.replace(scene, offset=jnp.where(scene.active, limits.least + margin, 0))
    least = load_exactly(asked, beams, asked.offset, wanted, limits.budget)
    least = least._replace(
        status=first_status((~wanted, Status.INFEASIBLE), otherwise=least.status)
    )
    extra, sound = rounding.margin(*lax.stop_gradient((scene, beams, least)), strict=True)
    needed = budget.total(scene, least.power) * (1 + extra)
    least = _with_status(least, sound, needed > limits.budget)

    held = least.status == Status.OK
    floor = jnp.where(held & scene.active, least.offset, 0)
    raised, sound = _raised(
        dataclasses.replace(scene, offset=floor),
        beams,
        jnp.where(held, least.power, at_zero_offset),
        limits._replace(least=floor),
        held,
        objective,
    )
    # New powers change the shape of each user's distribution, so the outage is taken again. Where
    # that fails, the least powers are scaled up, which can only lower it.
    fixed_scene, fixed_beams, fixed = lax.stop_gradient((scene, beams, raised))
    # The score is that of these very powers, so their slack is in it already.
    short = rounding.shortfall(fixed_scene, fixed_beams, fixed._replace(slack=0 * fixed.slack))
    lost = jnp.where(short > 0, short / fixed.deviation, 0)
    kept = true_score(fixed_scene, fixed_beams, fixed.power) - lost >= limits.least + margin / 2
    kept |= short <= fixed.slack + (fixed.offset - _CERTAIN_OFFSET) * fixed.deviation
    kept = sound & (raised.status == Status.OK) & (kept | ~scene.active).all(0)
    saving = (~scene.active | (floor >= limits.most)).all(0)
    scale = (1 + extra) * jnp.where(held & ~saving, limits.budget / needed, 1)
    return select(held & kept, raised, least._replace(power=least.power * scale))


def _with_status(loading: Loading, sound: Array, falls_short: Array) -> Loading:
    status = first_status(
        (loading.status != Status.OK, loading.status),
        (~sound, Status.INACCURATE),
        (falls_short, Status.INFEASIBLE),
        otherwise=Status.OK,
    )
    return loading._replace(status=status)


def _raised(
    scene: Scene, beams: Beams, start: Array, limits: Limits, wanted: Array, objective: str | None
) -> tuple[Loading, Array]:
    """A common rise from `scene.offset`, which ends once every user has `limits.most`."""
    rise = jnp.maximum(
        limits.most - jnp.where(scene.active, scene.offset, OFFSET_CEILING).min(0), 0
    )
    level, fair = budget.largest_level(scene, beams, start, limits.budget, rise, wanted)
    saving = (fair.status == Status.OK) & (level >= rise)
    # No lower offset helps a user whose estimate is perfect, but the power that it frees does.
    _, resolved = rounding.offset_loss(*lax.stop_gradient((scene, beams, fair)))
    backs_off = (fair.status == Status.OK) & ~saving & ~resolved
    rise = jnp.where(backs_off, jnp.maximum(level - _BACK_OFF * (1 + level), 0), rise)
    again = saving | backs_off
    capped = dataclasses.replace(
        scene, offset=jnp.where(again & scene.active, scene.offset + rise, 0)
    )
    spent = select(again, _with_margin(capped, beams, limits.budget, again, backs_off), fair)

    lost, sound = rounding.offset_loss(*lax.stop_gradient((scene, beams, spent)))
    common = spent._replace(offset=spent.offset - lost.max(0))
    if objective == "fair":
        return common, sound
    traded = average.least_mean_outage(scene, beams, spent, limits, wanted & sound & ~again)
    lost, traded_sound = rounding.offset_loss(*lax.stop_gradient((scene, beams, traded)))
    traded = traded._replace(offset=traded.offset - lost)
    better = average.log_outage(scene, traded.offset) < average.log_outage(scene, common.offset)
    better &= traded_sound & (~scene.active | (traded.offset >= limits.least)).all(0)
    return select(better, traded, common), sound


def _with_margin(
    scene: Scene, beams: Beams, limit: Array, wanted: Array, spend_all: Array
) -> Loading:
    """The least power for `scene.offset`, with a margin for rounding or with all the rest."""
    least = load(scene, beams, wanted)
    extra, _ = rounding.margin(*lax.stop_gradient((scene, beams, least)), most=rounding.MOST_LOSS)
    # A little more, so that a later check of this margin does not turn on its own rounding.
    extra = 1.01 * extra + 4 * jnp.finfo(extra.dtype).eps
    room = jnp.where(wanted, limit, 1) / budget.total(scene, least.power)
    scale = jnp.where(spend_all, room, lax.stop_gradient(jnp.minimum(1 + extra, room)))
    return least._replace(
        power=least.power * scale,
        deviation=least.deviation * scale,
        slack=least.slack * scale + scene.noise * (scale - 1),
    )

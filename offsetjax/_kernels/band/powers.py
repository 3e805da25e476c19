"""One power for each handset, for the largest sum of weights * ln(1 + SINR / gap).

With fixed beams, SINR_k = gain_k p_k / (1 + sum_j coupling_kj p_j). Each step is a water-filling
over the SINRs' costs: the power that a unit of SINR takes, and that power's harm to the others.

    power_per_sinr_k  = (1 + sum_j coupling_kj p_j) / gain_k
    uplink_per_sinr_k = (price_k + sum_j coupling_jk nu_j) / gain_k
    cost_k            = power_per_sinr_k uplink_per_sinr_k gain_k
    SINR_k            = clip(level weight_k / cost_k - gap, lowest MCS, top MCS)
    p_k, nu_k         = SINR_k power_per_sinr_k, SINR_k uplink_per_sinr_k

The water `level` spends the budget. The multipliers nu are the powers with which an uplink would
reach the same SINRs, scaled to the downlink's priced total. They shape the next beams.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.form import current_algebra
from offsetjax._kernels.algebra.linalg import matvec
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.band.scene import Mcs
from offsetjax._problem.band_constants import HEADROOM

_TINY = 1e-30


class Loading(NamedTuple):
    """A handset that is left out has zeros."""

    power: Array
    multipliers: Array


class Model(NamedTuple):
    weights: Array  # (U,) for all of a handset's layers
    top: Array  # (U,) the threshold of the fastest MCS that it can use
    gains: Array  # (U,)
    coupling: Array  # (U, U), with a zero diagonal
    prices: Array  # (U,) of a unit of its power
    usage: Array  # (limits, U): the share of each limit that a unit of power takes


def load(mcs: Mcs, model: Model, start: Loading, steps: int) -> Loading:
    lowest, top = HEADROOM * mcs.threshold[0], HEADROOM * model.top

    def step(_: Array, loading: Loading) -> Loading:
        served = loading.power > 0
        gains, weights = (jnp.where(served, x, 1) for x in (model.gains, model.weights))
        power_per_sinr = (1 + matvec(model.coupling, loading.power)) / gains
        uplink_per_sinr = (model.prices + matvec(model.coupling.T, loading.multipliers)) / gains
        costs = power_per_sinr * uplink_per_sinr * gains
        # At their prices, so much can be spent before the fullest limit is reached.
        fullest = jnp.maximum(matvec(model.usage, loading.power).max(), _TINY)
        budget = (model.prices * loading.power).sum() / fullest
        budget_shares = jnp.where(served, model.prices * power_per_sinr, 0) / jnp.maximum(
            budget, _TINY
        )
        level, too_many = _water_level(weights / costs, budget_shares, mcs.gap, lowest, top)
        sinr = jnp.clip(level * weights / costs - mcs.gap, lowest, top)

        # One that is lifted to the lowest MCS may cost the others more rate than it gains.
        benefit_to_cost = lax.stop_gradient(
            level * weights / costs * jnp.log1p(sinr / mcs.gap) / sinr
        )
        benefit_to_cost = jnp.where(served, benefit_to_cost, jnp.inf)
        leaves = (served.sum() > 1) & (too_many | (benefit_to_cost.min() < 1))
        sinr = jnp.where(
            served & ~(leaves & (jnp.arange(len(sinr)) == benefit_to_cost.argmin())), sinr, 0
        )
        power = (
            sinr * power_per_sinr / jnp.maximum(matvec(model.usage, sinr * power_per_sinr).max(), 1)
        )
        total = (model.prices * power).sum()
        return Loading(
            power,
            sinr * uplink_per_sinr / jnp.maximum((sinr * uplink_per_sinr).sum(), _TINY) * total,
        )

    # On a GPU, a loop's counter and copies would each be a launch.
    start, _ = varying_alike((start, model))
    return lax.fori_loop(0, steps, step, start, unroll=current_algebra().batched)


def _water_level(
    slopes: Array, budget_shares: Array, gap: Array, lowest: Array, top: Array
) -> tuple[Array, Array]:
    """The level at which sum(budget_shares * clip(level * slopes - gap)) is 1, and whether the sum
    exceeds 1 even with everybody at the lowest MCS.

    The sum is linear between the levels at which a handset reaches either end.
    """
    breakpoints = jnp.concatenate([(lowest + gap) / slopes, (top + gap) / slopes])
    counted = jnp.tile(budget_shares > 0, 2)
    spent = matvec(jnp.clip(breakpoints[:, None] * slopes - gap, lowest, top), budget_shares)
    within, beyond = counted & (spent <= 1), counted & (spent > 1)
    # The sum rises with the level, so both are largest at the same breakpoint.
    below, spent_below = (jnp.where(within, x, -1).max() for x in (breakpoints, spent))
    above, spent_above = (jnp.where(beyond, x, jnp.inf).min() for x in (breakpoints, spent))
    between = (below >= 0) & (above < jnp.inf)
    rise, run = (jnp.where(between, x, 1) for x in (spent_above - spent_below, above - below))
    level = jnp.where(between, below + (1 - spent_below) / rise * run, below)
    return jnp.where((below < 0) & (above < jnp.inf), above, level), below < 0

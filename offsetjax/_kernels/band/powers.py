"""One power for each user, for the largest sum of weights * ln(1 + SINR / gap) with fixed beams.

Here SINR_k = gain_k p_k / (1 + sum_j coupling_kj p_j). A unit of a user's SINR has a cost: the
power that it takes, and that power's harm to the others, priced by their multipliers. So the best
SINRs fill these costs to one level, between the lowest MCS and the top one. The multipliers are the
powers with which an uplink would reach the same SINRs, and they shape the next beams.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.linalg import matvec
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.band.scene import Band, Mcs
from offsetjax._problem.band import HEADROOM

_TINY = 1e-30


class Loading(NamedTuple):
    """A user who is left out has zeros."""

    power: Array
    multipliers: Array


class Model(NamedTuple):
    gains: Array  # (K,)
    coupling: Array  # (K, K), with a zero diagonal
    prices: Array  # (K,) of a unit of power in each beam
    fills: Array  # (limits, K): the share of each limit that a unit of power takes


def load(band: Band, mcs: Mcs, model: Model, start: Loading, steps: int) -> Loading:
    lowest, top = HEADROOM * mcs.threshold[0], HEADROOM * mcs.threshold[-1]

    def step(_: Array, loading: Loading) -> Loading:
        served = loading.power > 0
        gains, weights = (jnp.where(served, x, 1) for x in (model.gains, band.weights))
        needed = (1 + matvec(model.coupling, loading.power)) / gains
        dual = (model.prices + matvec(model.coupling.T, loading.multipliers)) / gains
        costs = needed * dual * gains
        # At their prices, so much can be spent before the fullest limit is reached.
        fullest = jnp.maximum(matvec(model.fills, loading.power).max(), _TINY)
        budget = (model.prices * loading.power).sum() / fullest
        takes = jnp.where(served, model.prices * needed, 0) / jnp.maximum(budget, _TINY)
        level, too_many = _level(weights / costs, takes, mcs.gap, lowest, top)
        sinr = jnp.clip(level * weights / costs - mcs.gap, lowest, top)

        # One who is lifted to the lowest MCS may cost more than that is worth.
        worth = lax.stop_gradient(level * weights / costs * jnp.log1p(sinr / mcs.gap) / sinr)
        worth = jnp.where(served, worth, jnp.inf)
        leaves = (served.sum() > 1) & (too_many | (worth.min() < 1))
        sinr = jnp.where(served & ~(leaves & (jnp.arange(len(sinr)) == worth.argmin())), sinr, 0)
        power = sinr * needed / jnp.maximum(matvec(model.fills, sinr * needed).max(), 1)
        total = (model.prices * power).sum()
        return Loading(power, sinr * dual / jnp.maximum((sinr * dual).sum(), _TINY) * total)

    return lax.fori_loop(0, steps, step, varying_alike((start, model))[0])


def _level(
    slopes: Array, takes: Array, gap: Array, lowest: Array, top: Array
) -> tuple[Array, Array]:
    """Where sum(takes * clip(level * slopes - gap)) is 1, and whether even the least exceeds that.

    The sum is linear between the levels at which a user reaches either end.
    """
    corners = jnp.concatenate([(lowest + gap) / slopes, (top + gap) / slopes])
    counted = jnp.tile(takes > 0, 2)
    spent = matvec(jnp.clip(corners[:, None] * slopes - gap, lowest, top), takes)
    within, beyond = counted & (spent <= 1), counted & (spent > 1)
    # The sum rises with the level, so both are largest at the same corner.
    below, spent_below = (jnp.where(within, x, -1).max() for x in (corners, spent))
    above, spent_above = (jnp.where(beyond, x, jnp.inf).min() for x in (corners, spent))
    between = (below >= 0) & (above < jnp.inf)
    rise, run = (jnp.where(between, x, 1) for x in (spent_above - spent_below, above - below))
    level = jnp.where(between, below + (1 - spent_below) / rise * run, below)
    return jnp.where((below < 0) & (above < jnp.inf), above, level), below < 0

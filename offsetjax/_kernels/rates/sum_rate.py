"""Beams and powers for the largest sum_k weight_k ln(1 + assured SINR_k). The budget is 1.

Each round points the beams as WMMSE would, from the price nu_k that each user puts on interference:

    U    = (diag(prices) + sum_k nu_k (h_k h_k^H + C_k))^-1 H^H
    nu_k ~ weight_k sinr_k / (1 + sinr_k) / disturbance_k * inflation_k

Here ~ leaves out a common factor, and `disturbance` and `inflation` are those of a `Reception`. The
powers come from water-filling, which settles in a few rounds where WMMSE's own takes hundreds.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.covariances import Metric, Solver
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import repeat, select
from offsetjax._kernels.algebra.linalg import safe_rsqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.directions import metric
from offsetjax._kernels.directions.regularized import regularized
from offsetjax._kernels.power import antenna_limits, budget, rounding
from offsetjax._kernels.power.moments import Beams, unit_beams
from offsetjax._kernels.rates import scheduling
from offsetjax._kernels.rates.approximate import Reception, reception
from offsetjax._kernels.scene import Scene

# Rounds, beyond one for each user that may be dropped, and steps of water-filling in each.
_ROUNDS, _FILLINGS = 12, 2
_TOLERANCE, _LARGEST_FACTOR = 1e-3, 4.0


class Choice(NamedTuple):
    coefficients: Split  # in the span or, if the scene is unreduced, on the antennas
    power: Array  # zero for those left out
    rate: Array  # the weighted sum, approximately; -1 if rounding spoilt the beams


class _State(NamedTuple):
    active: Array
    power: Array
    multipliers: Array
    prices: Array | None
    last_rate: Array
    best: Choice


def largest_sum(scene: Scene, weights: Array) -> Choice:
    """`scene.offset` is Q^-1 of each outage, and the weights are at most 1."""
    space = scene.unreduced
    solve = None if space is None or scene.error_gram is None else space.errors.solver(space.h)
    listed = scheduling.shortlist(scene, weights)
    power = jnp.where(listed, weights, 0)
    power = power * safe_rsqrt(power.sum(0)) ** 2
    multipliers = power / (scene.noise + scene.variance)
    multipliers *= safe_rsqrt((multipliers * scene.noise).sum(0)) ** 2

    rows = len(power) if space is None else scene.antennas
    none = jnp.full_like(power[0], -1)
    nothing = Choice(Split.of(jnp.zeros_like(power)[None].repeat(rows, 0)), 0 * power, none)
    prices = None if scene.antenna_limits is None else jnp.ones_like(scene.antenna_limits)
    return repeat(
        lambda state, _: _round(scene, weights, solve, state),
        _State(listed, power, multipliers, prices, none, nothing),
        wanted=scene.occupied,
        limit=_ROUNDS + min(len(power), scheduling.shortlist_size(scene.antennas)),
    ).best


def _round(
    everyone: Scene, all_weights: Array, solve: Solver | None, state: _State
) -> tuple[_State, Array]:
    scene = stored(everyone.restricted_to(state.active))
    weights, whole = jnp.where(scene.active, all_weights, 0), jnp.ones_like(state.last_rate)
    beams, inverse = stored(_priced_beams(scene, state, solve))
    prices, costs = state.prices, jnp.ones_like(weights)
    if prices is not None:
        parts = antenna_limits.fractions(scene, beams.coefficients)
        scene = antenna_limits.limited(scene, parts, whole)
        costs = (prices[:, None] * parts).sum(0) + ~scene.active

    def receive(power: Array) -> tuple[Array, Reception]:
        power = jnp.where(scene.active, budget.spend(scene, power, whole), 0)
        return stored((power, reception(beams, power, scene.noise, scene.offset)))

    power, received = lax.fori_loop(
        0,
        _FILLINGS,
        lambda _, x: receive(_water_filled(scene, weights, costs, *x)),
        receive(state.power),
    )
    rate = lax.stop_gradient((weights * jnp.log1p(received.sinr)).sum(0))
    sound = (~scene.active | (rounding.length_error(scene, beams) < rounding.MOST_MARGIN)).all(0)
    found = Choice(beams.coefficients, power, jnp.where(sound, rate, -1))
    best = select(found.rate > state.best.rate, found, state.best)

    multipliers = _interference_prices(scene, weights, costs, power, received) * received.inflation
    if prices is not None:
        prices = antenna_limits.repriced(scene, prices, parts, power, whole)
    active = scheduling.kept(*lax.stop_gradient((scene, weights, beams, power, received, inverse)))
    settled = (active == scene.active).all(0) & (abs(rate - state.last_rate) <= _TOLERANCE * rate)

    # At a high SNR, one user alone can beat a group that no single departure improves.
    lone = lax.stop_gradient(all_weights * jnp.log1p(scheduling.lone_sinr(everyone, power.sum(0))))
    alone = scheduling.only(lone, everyone.active)
    switch = settled & (lone.max(0) > (1 + _TOLERANCE) * best.rate) & (alone != active).any(0)
    active = jnp.where(switch, alone, active)
    power, multipliers = select(switch, (1.0, 1 / everyone.noise), (power, multipliers))
    power, multipliers = jnp.where(active, power, 0), jnp.where(active, multipliers, 0)
    state = _State(active, power, multipliers, prices, rate, best)
    return state, (settled & ~switch) | ~(rate > 0)


def _interference_prices(
    scene: Scene, weights: Array, costs: Array, power: Array, received: Reception
) -> Array:
    """What a unit of interference costs each user, over what a unit of the budget earns."""
    loss = weights * received.sinr / (1 + received.sinr) / received.disturbance
    return loss * safe_rsqrt((loss * scene.noise).sum(0)) ** 2 * (costs * power).sum(0)


def _water_filled(
    scene: Scene, weights: Array, costs: Array, power: Array, received: Reception
) -> Array:
    """Water-filling, in which a beam also pays for the interference that it causes:

    p <- p (1 + (marginal_gain / marginal_cost - 1) (1 + 1 / sinr))
    """
    prices = _interference_prices(scene, weights, costs, power, received)
    marginal_cost = (costs + (prices[:, None] * received.crosstalk).sum(0)) * power
    # Both are per unit of log power, and equal at the optimum. This form of the step does not
    # cancel at a low SINR.
    marginal_gain = prices * received.disturbance
    live = (marginal_cost > 0) & (received.sinr > 0)
    surplus = marginal_gain / jnp.where(live, marginal_cost, 1) - 1
    factor = jnp.where(live, 1 + surplus * (1 + 1 / jnp.where(live, received.sinr, 1)), 0)
    return power * jnp.clip(factor, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)


def _priced_beams(scene: Scene, state: _State, solve: Solver | None) -> tuple[Beams, Split]:
    """The beams that cost least at these prices, and the inverse that they come from."""
    multipliers = jnp.maximum(state.multipliers, 1e-12)
    if scene.unreduced is None:
        leak = (state.multipliers * scene.variance).sum(0)
        return _in_span(scene, jnp.where(scene.active, (1 + leak) / multipliers, 1))
    space = metric.antennas_of(scene, scene.occupied)
    prices = None if state.prices is None else antenna_limits.on_antennas(scene, state.prices)
    # A larger weight would round the identity out of the metric.
    size = 32 * scene.roundoff * scene.antennas * scene.variance * state.multipliers
    weights = (state.multipliers / jnp.maximum(size, 1)).T
    cost, adjoint = Metric(0 * weights, weights, prices), space.h.conj().mT
    basis = solve(cost, adjoint) if solve else adjoint / space.errors.diagonal_of(cost)[:, :, None]
    seen = metric.whitened(scene, space, basis)
    floored = jnp.maximum(seen.scale**2 / multipliers, 32 * scene.roundoff)
    coefficients, separation, _ = regularized(seen.scene, jnp.where(scene.active, floored, 1))
    beams = metric.antenna_beams(scene, space, seen.directions(coefficients))
    return beams, coefficients * (1 / separation)


def _in_span(scene: Scene, regularization: Array) -> tuple[Beams, Split]:
    def at(regularization: Array) -> tuple[Beams, Split]:
        coefficients, separation, _ = regularized(scene, regularization)
        return unit_beams(scene, coefficients, simplified=True), coefficients * (1 / separation)

    # Users too close to resolve get wider beams, which still show whom to drop.
    first = at(regularization)
    sound = (rounding.length_error(scene, first[0]) < rounding.MOST_MARGIN).all(0)
    floor = jnp.where(sound, 0, 4 * (scene.roundoff / rounding.MOST_MARGIN) ** 0.5)
    return lax.cond(sound.all(), lambda: first, lambda: at(jnp.maximum(regularization, floor)))

"""The design for rates: beams and powers by the approximate SINR, and then the exact promise."""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.designs.beams import within_limits
from offsetjax._engine.designs.fair_rate import fairest
from offsetjax._engine.designs.least_power import Design, best_design
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import first_status
from offsetjax._kernels.algebra.linalg import safe_rsqrt
from offsetjax._kernels.directions import metric
from offsetjax._kernels.power import budget, rounding
from offsetjax._kernels.power.moments import Beams, link_of, unit_beams
from offsetjax._kernels.rates import balance, promise, sum_rate
from offsetjax._kernels.rates.assured import Assured, assured
from offsetjax._kernels.scene import Scene
from offsetjax._problem.method import Method
from offsetjax._result import Status


def design_for_rate(scene: Scene, total: Array, weights: Array, method: Method) -> Design:
    """`scene.offset` is Q^-1 of each user's outage."""
    weights = jnp.where(scene.active, weights, 0)
    weights = weights * safe_rsqrt(lax.stop_gradient(weights.max(0))) ** 2
    scene = scene.restricted_to(scene.active & (weights > 0))
    # The budget becomes the unit. The strongest user bounds it, or its noise would underflow.
    least_noise = lax.stop_gradient(jnp.where(scene.active, scene.noise, 1).min(0))
    unit = jnp.where(total > 0, jnp.minimum(total, least_noise * budget.LARGEST_BUDGET), 1)
    scene = stored(scene.in_unit(unit))

    def higher(steered: Design, plain: Design) -> Array:
        assert steered.sinr is not None and plain.sinr is not None
        return balance.least(scene, steered.sinr) > balance.least(scene, plain.sinr)

    if method.objective == "sum":
        design = _largest_sum(scene, weights)
    else:
        design = best_design(
            lambda steer, _: _promised(*fairest(scene, method, steer)), scene, method, higher
        )
    return design._replace(power=design.power * unit)


def _largest_sum(everyone: Scene, weights: Array) -> Design:
    coefficients, power, rate = sum_rate.largest_sum(everyone, weights)
    scene, whole = stored(everyone.restricted_to(power > 0)), jnp.ones_like(rate)
    if scene.unreduced is None:
        beams = unit_beams(scene, coefficients.where(scene.occupied, 1.0), simplified=False)
    else:
        space = metric.antennas_of(scene, scene.occupied)
        directions = jnp.moveaxis(coefficients.joined(), -1, 0)
        beams = metric.on_both_bases(scene, metric.antenna_beams(scene, space, directions))
    scene = within_limits(scene, beams, whole)
    power = budget.spend(scene, power, rounding.spendable(scene, beams, whole))
    status = first_status((everyone.occupied & ~(rate > 0), Status.INACCURATE), otherwise=Status.OK)
    found = assured(link_of(scene, beams, power), scene.offset)
    return _promised(scene, beams, power, found, status)


def _promised(scene: Scene, beams: Beams, power: Array, found: Assured, status: Array) -> Design:
    sinr, offset = promise.after_design(scene, beams, power, found)
    served = scene.active & (sinr > 0)
    # In the span, the other beams would lose their part along the channel of a user left out now.
    lost = scene.active & ~served & (scene.unreduced is None)
    status = first_status(
        (status != Status.OK, status),
        ((lost | (scene.active & ~(sinr < jnp.inf))).any(0), Status.INACCURATE),
        otherwise=status,
    )
    return Design(beams, power, offset, served, status, sinr=sinr)

"""The one place that grants `OK`.

A design hands over beams, powers and offsets, by whichever branch it came to them. They are held
here against the problem as it was given, and nothing else that the design found is believed.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.designs.beams import within_limits
from offsetjax._engine.designs.least_power import Design
from offsetjax._engine.designs.reduce import Units
from offsetjax._kernels.algebra.iteration import first_status
from offsetjax._kernels.power import budget, rounding
from offsetjax._kernels.power.average import Limits
from offsetjax._kernels.power.constraints import moments_of
from offsetjax._kernels.scene import Scene
from offsetjax._problem.method import Method
from offsetjax._result import Status

# A design covers the whole bound on rounding. Asking a little less here keeps a sound one from
# failing by the rounding of this check itself.
_CHECKED_SHARE = 0.75
# A deviation is resolved if rounding may have moved it by no more than this share.
_RESOLVED = 0.1


def status_of(
    scene: Scene, design: Design, limits: Limits | None, units: Units, method: Method
) -> Array:
    """`limits` are those of a design under a budget."""
    scene, design, limits = lax.stop_gradient((scene, design, limits))
    sent = design.power * units.power
    holds = (sent > 0) & (sent < jnp.inf)
    if method.loading is not None:
        target = scene.target if design.sinr is None else jnp.where(design.served, design.sinr, 1)
        scene = dataclasses.replace(scene, target=target, active=design.served)
        asked = scene.offset if limits is None or method.for_rate else limits.least
        holds &= _constraints_hold(scene, design, asked, method)
        holds &= _limits_hold(scene, design, limits)
    return first_status(
        (units.status != Status.OK, units.status),
        (design.status != Status.OK, design.status),
        ((design.served & ~holds).any(0), Status.INACCURATE),
        ((design.served == units.scheduled).all(0), Status.OK),
        (design.served.any(0), Status.PARTIAL),
        otherwise=Status.INFEASIBLE,
    )


def _constraints_hold(scene: Scene, design: Design, asked: Array, method: Method) -> Array:
    """mean - offset * deviation >= -max(0.01 deviation, 1e-4 signal), after the worst rounding.

    Where an outage is promised, `asked` is Q^-1 of it. The allowance on the signal is then not
    enough, since with a nearly perfect estimate any shortfall is a certain outage. An offset
    below `asked` rests on the exact outage, which is believed only where the deviation is resolved.
    """
    mean, deviation, signal, bound = moments_of(scene, design.beams, design.power)

    def slack(offset: Array) -> Array:
        worst = bound.mean + abs(offset) * bound.deviation
        return mean - offset * deviation - _CHECKED_SHARE * worst

    allowed = 2 * rounding.DEVIATION_SHARE * deviation
    met = slack(design.offset) >= -jnp.maximum(allowed, 2 * rounding.SIGNAL_SHARE * signal)
    if method.for_rate or method.outage_model == "exact":
        resolved = bound.deviation <= _RESOLVED * deviation
        needed = jnp.where(resolved, jnp.minimum(design.offset, asked), asked)
        return met & (slack(needed) >= -allowed)
    return met & (design.offset >= asked)


def _limits_hold(scene: Scene, design: Design, limits: Limits | None) -> Array:
    """Also that the powers are what the beams send."""
    length_error = rounding.length_error(scene, design.beams)
    known = length_error < 2 * rounding.MOST_MARGIN
    if limits is None:
        return known
    eps = jnp.finfo(length_error.dtype).eps
    relative_error = rounding.LENGTH_SAFETY * length_error + rounding.BUDGET_ROUNDING * eps
    at_most = design.power * (1 + _CHECKED_SHARE * relative_error)
    limited = within_limits(scene, design.beams, limits.budget)
    return known & (budget.total(limited, at_most) <= limits.budget)

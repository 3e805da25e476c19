"""The largest common SINR that a budget of 1 assures.

Each round points the beams as `precode` would for a target, balances the powers, and takes the SINR
that they reach as the next target.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.designs.beams import blank_beams, choose_beams, within_limits
from offsetjax._kernels.algebra.iteration import by_precision, first_status, repeat, select
from offsetjax._kernels.directions.error_aware import Aim
from offsetjax._kernels.power import budget, rounding
from offsetjax._kernels.power.moments import Beams
from offsetjax._kernels.rates import balance
from offsetjax._kernels.rates.assured import Assured
from offsetjax._kernels.scene import Scene
from offsetjax._problem.method import Method
from offsetjax._result import Status

_TARGET_ROUNDS = 12
# The relative change in the common SINR below which the beams are not pointed again.
_SETTLED = 3e-3
# Users whose SINRs differ by more than this do not have a common one.
_MOST_IMBALANCE = 0.01


class _Pointed(NamedTuple):
    target: Array  # to design for next
    beams: Beams
    power: Array
    common: Array
    status: Array


def fairest(
    scene: Scene, method: Method, steer: Array | None
) -> tuple[Scene, Beams, Array, Assured, Array]:
    """The scene with its limits, and the beams, powers, SINRs and status."""
    whole, ones = jnp.ones_like(scene.noise[0]), jnp.ones_like(scene.noise)
    aim = Aim(jnp.where(scene.active, budget.OFFSET_CEILING, 0 * ones), whole, stop_at_goal=False)

    def point(target: Array, running: Array) -> _Pointed:
        asked = dataclasses.replace(
            scene, target=jnp.where(scene.active, target, 1), offset=0 * ones
        ).restricted_to(scene.active & running)
        # The loadings inside expect a lone user's power to be near one.
        unit = lax.stop_gradient(jnp.where(asked.active, asked.noise * target, 0).max(0)) + ~running
        scaled = aim._replace(budget=whole / unit)
        beams, status = choose_beams(asked.in_unit(unit), method, steer, scaled)
        sound = (rounding.length_error(scene, beams) < rounding.MOST_MARGIN).all(0)
        status = first_status(
            (status != Status.OK, status), (~sound, Status.INACCURATE), otherwise=status
        )
        limited, wanted = within_limits(scene, beams, whole), running & (status == Status.OK)
        power, sinr = balance.balanced(limited, beams, scene.noise, ones, whole, wanted)
        common = jnp.where(wanted, balance.least(scene, sinr), 0)
        # After a failure a lower target may do.
        return _Pointed(jnp.where(common > 0, common, target / 4), beams, power, common, status)

    def step(best: _Pointed, running: Array) -> tuple[_Pointed, Array]:
        found = point(best.target, running)
        better = (found.common > best.common) | (best.common <= 0)
        settled = abs(found.target / best.target - 1) <= by_precision(
            whole, _SETTLED, _SETTLED / 10
        )
        return select(better, found, best), ~better | settled

    start = _Pointed(
        balance.reachable(scene),
        blank_beams(scene, method),
        ones,
        0 * whole,
        jnp.zeros_like(whole, jnp.int32),
    )
    best = repeat(step, start, wanted=scene.occupied, limit=_TARGET_ROUNDS)
    limited, wanted = within_limits(scene, best.beams, whole), scene.occupied & (best.common > 0)
    most = rounding.spendable(limited, best.beams, whole)
    power, found = balance.balanced_exactly(limited, best.beams, best.power, most, wanted)
    status = first_status(
        (~scene.occupied, Status.OK),
        (best.status != Status.OK, best.status),
        (~(balance.imbalance(scene, found.sinr) <= _MOST_IMBALANCE), Status.NOT_CONVERGED),
        otherwise=Status.OK,
    )
    return limited, best.beams, power, found, status

"""The beams for a scene: by a rule, then steered around errors, then levelled over the antennas."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.iteration import first_status
from offsetjax._kernels.algebra.linalg import diagonal_matrix
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.directions import (
    hardening,
    levelled,
    metric,
    one_shot,
    optimal,
    regularized,
)
from offsetjax._kernels.directions.error_aware import Aim, error_aware
from offsetjax._kernels.power import antenna_limits, rounding
from offsetjax._kernels.power.moments import Beams, unit_beams
from offsetjax._kernels.scene import Directions, Scene
from offsetjax._problem.method import SUPPLIED, Method
from offsetjax._problem.options import ERROR_AWARE
from offsetjax._result import Status

_RULES: dict[str, Callable[[Scene], Directions]] = {
    "constant_offset": regularized.constant_offset,
    "hardening": hardening.hardening,
    "zf": regularized.zf,
    "rzf": regularized.rzf,
    "mrt": regularized.basis,
    "one_shot": one_shot.one_shot,
    "optimal": optimal.optimal,
    ERROR_AWARE: regularized.constant_offset,
    SUPPLIED: regularized.basis,
}


def choose_beams(
    scene: Scene, method: Method, steer: Array | None = None, aim: Aim | None = None
) -> tuple[Beams, Array]:
    rule, simplified = _RULES[method.directions], method.loading != "full"
    chosen = rule(scene)
    beams = unit_beams(scene, chosen.coefficients, simplified=simplified)
    status = rounding.judge_directions(scene, chosen, beams)
    if aim is None or not leaves_span(scene, method):
        return beams, status
    if steer is not None:
        beams, status = _steered(scene, chosen, beams, status, steer, aim)
    if scene.antenna_limits is None:
        return beams, status

    wanted = scene.occupied & (status == Status.OK)
    space = metric.antennas_of(scene, wanted)
    start = metric.expanded(scene, beams.coefficients) * wanted[:, None, None]
    kept = None if rule is regularized.constant_offset else rule
    beams = levelled.levelled(scene, space, start, kept, aim, wanted, simplified)
    return metric.on_both_bases(scene, beams), status


def blank_beams(scene: Scene, method: Method) -> Beams:
    """Harmless ones to start a loop with, of the form that `choose_beams` gives."""
    alone = Split.of(diagonal_matrix(scene.target))
    beams = unit_beams(scene, alone, simplified=method.loading != "full")
    return _with_antenna_rows(scene, beams) if leaves_span(scene, method) else beams


def _with_antenna_rows(scene: Scene, beams: Beams) -> Beams:
    rows = [(0, scene.antennas), (0, 0), (0, 0)]
    return beams._replace(coefficients=beams.coefficients.map(lambda x: jnp.pad(x, rows)))


def leaves_span(scene: Scene, method: Method) -> bool:
    """Whether the coefficients are on both bases."""
    return scene.unreduced is not None and method.directions != SUPPLIED


def within_limits(scene: Scene, beams: Beams, budget: Array) -> Scene:
    """The scene in which these beams, by spending no more than `budget`, keep every limit."""
    if scene.antenna_limits is None:
        return scene
    directions = Split.of(jnp.moveaxis(metric.expanded(scene, beams.coefficients), 0, -1))
    return antenna_limits.limited(scene, antenna_limits.fractions(scene, directions), budget)


def _steered(
    scene: Scene, chosen: Directions, plain: Beams, status: Array, steer: Array, aim: Aim
) -> tuple[Beams, Array]:
    def aware() -> tuple[Beams, Array]:
        assert scene.shaped is not None
        found = error_aware(scene, chosen, aim)
        found = found._replace(cross=None) if plain.cross is None else found
        usable = (scene.shaped & (chosen.status == Status.OK)) | ~scene.occupied
        verdict = first_status((usable, Status.OK), otherwise=Status.INFEASIBLE)
        return metric.on_both_bases(scene, found), verdict

    return lax.cond(steer, aware, lambda: (_with_antenna_rows(scene, plain), status))

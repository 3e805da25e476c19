"""The powers at which each user's true outage equals its target.

With p(r) the least powers for offsets r, secant steps on each r_k solve

    Q^-1(P(f_k < 0 at p(r))) = scene.offset_k
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.iteration import by_precision, implicit, iterate, verdict
from offsetjax._kernels.algebra.linalg import diagonal
from offsetjax._kernels.outage.contour import outage, score_of
from offsetjax._kernels.power.loading import Loading, slack
from offsetjax._kernels.power.moments import Beams, link_of, signal
from offsetjax._kernels.power.reach import load_or_approach
from offsetjax._kernels.scene import Scene
from offsetjax._result import Status

# An error this many times stronger than the estimate, along a user's own beam, leaves as little to
# aim at as a zero channel does. Only a lucky error could serve such a user, so the search ends as
# soon as it tries offsets that cannot be met.
_MOST_ERROR_RATIO = 10


class _State(NamedTuple):
    loading: Loading
    score: Array  # Q^-1 of that loading's true outage
    proposal: Array  # the offsets to try next
    at_edge: Array  # whether some offsets tried were out of reach


def load_exactly(
    scene: Scene, beams: Beams, start: Array, wanted: Array, most_power: Array
) -> Loading:
    """Move each offset, from `start`, until Q^-1(true outage) equals `scene.offset`.

    It gives up once that is seen to take more than `most_power`, which is often at the first step.
    After a failure, the offsets are the last estimate of those that would be needed.
    """
    ones = jnp.ones_like(scene.noise)
    nothing = Loading(ones, start, ones, ones, jnp.zeros_like(wanted, jnp.int32))
    state = _State(nothing, ones * jnp.nan, start, jnp.zeros_like(wanted))
    (loading, _, proposal, _), status = iterate(
        _secant_step, state, (scene, beams, wanted, most_power), wanted=wanted, limit=40
    )
    solved = wanted & (status == Status.OK)
    random = solved & _varies(scene, beams, loading)
    first = jnp.where(solved, loading.power, 1)
    settled = dataclasses.replace(scene, offset=jnp.where(random, loading.offset, scene.offset))
    root = jnp.concatenate([ones, settled.offset])
    root = implicit(_residual, root, (scene, beams, first, random))
    power, offset = jnp.split(root, 2)
    offset = jnp.where(solved, loading.offset + (offset - lax.stop_gradient(offset)), proposal)
    return loading._replace(power=power * first, offset=offset, status=status)


def _varies(scene: Scene, beams: Beams, loading: Loading) -> Array:
    """Whether a user's deviation stands clear of the rounding in its mean."""
    return loading.deviation > 16 * scene.roundoff * signal(scene, beams, loading.power)


def true_score(scene: Scene, beams: Beams, power: Array) -> Array:
    """Q^-1 of each user's true outage."""
    return score_of(outage(link_of(scene, beams, power)))


def _residual(root: Array, data: tuple[Scene, Beams, Array, Array]) -> Array:
    scene, beams, first, random = data
    scale, offset = jnp.split(root, 2)
    power = scale * first
    tight = slack(power, (dataclasses.replace(scene, offset=offset), beams)) / first
    score = jnp.where(random, true_score(scene, beams, power), offset)
    return jnp.concatenate([tight, score - scene.offset])


def _secant_step(state: _State, data: tuple[Scene, Beams, Array, Array]) -> tuple[_State, Array]:
    scene, beams, wanted, most_power = data
    proposed = dataclasses.replace(scene, offset=state.proposal)
    loading, met = load_or_approach(proposed, beams, state.loading.power, wanted, most_power)
    random = _varies(scene, beams, loading)
    sigma = jnp.where(random, loading.deviation, 1)
    # Judge the offset itself, not the loading's leftover slack.
    score = true_score(scene, beams, loading.power) - loading.slack / sigma
    score_error = jnp.where(random, scene.offset - score, 0)

    slope = (score - state.score) / (loading.offset - state.loading.offset)
    # Near the largest offset that any power buys, the score still rises with the power while the
    # offset hardly does.
    at_edge = state.at_edge | ~met
    steepest = jnp.where(at_edge, 1e4, 4.0)
    slope = jnp.where(jnp.isfinite(slope) & (slope > 0), jnp.clip(slope, 0.4, steepest), 1)
    proposal = jnp.where(
        random, loading.offset + jnp.clip(score_error / slope, -3, 3), state.proposal
    )

    tolerance = by_precision(score, 1e-3, 1e-8) / (1 + scene.offset)
    tolerance += scene.roundoff * (4 * signal(scene, beams, loading.power) / sigma + 16)
    # If all fall short at the most power, helping one can only hurt another.
    error_dominated = scene.active & diagonal(beams.leak > _MOST_ERROR_RATIO * beams.gains.abs2())
    hopeless = ~met & ((~random | (score_error > 0)).all(0) | error_dominated.any(0))
    status = verdict(converged=met & (abs(score_error) <= tolerance).all(0), infeasible=hopeless)
    return _State(loading, score, proposal, at_edge), status

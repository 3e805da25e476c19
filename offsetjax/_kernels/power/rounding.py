"""What rounding may have done to a design, so that `OK` holds for the `w` that is returned.

The Gram matrix squares the condition number: its rounding reaches beam j magnified by the length
of x_j, column j of X in U = V X. A gain of that beam is off by up to about roundoff |x_j|, and its
squared length by roundoff |x_j|^2. From those follow bounds on each mean and sigma, and

    shortfall = bound.mean + |r| bound.deviation - slack - DEVIATION_SHARE sigma

is what more power or a lower offset has to cover. That costs K^2, where checking h @ w would cost a
pass over h.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.iteration import first_status
from offsetjax._kernels.algebra.linalg import diagonal, identity, matvec, safe_sqrt
from offsetjax._kernels.outage.quadratic_form import Link
from offsetjax._kernels.power.budget import OFFSET_CEILING
from offsetjax._kernels.power.loading import Loading
from offsetjax._kernels.power.moments import Beams, beams_of, variance_slopes
from offsetjax._kernels.scene import Directions, Scene
from offsetjax._result import Status

# Half of what `OK` allows a constraint to fall short by.
DEVIATION_SHARE = 0.005
SIGNAL_SHARE = 5e-5
_LONE_SIGNAL_SHARE = 9e-5  # in place of both, nine tenths of what it allows on the signal
# The extra power, 0.017 dB, that is spent freely to cover rounding.
MOST_MARGIN = 2**-8
# Past this relative error in a beam's length, not even a verdict of infeasible can be trusted.
MOST_LENGTH_ERROR = 0.03
# Under a budget, the largest share of the power, or of 1 + offset, that rounding may cost.
MOST_LOSS = 2**-4
# In the machine's epsilon: what the steps between the caller's units and the scene's can add to a
# signal, and to a sum of powers.
_UNIT_ROUNDING, BUDGET_ROUNDING = 8, 24
# Likewise, the least in an inner product over few antennas, whose errors do not average out.
_LEAST_ROUNDING, _FEW_ANTENNAS = 3.5, 4
# Likewise, this plus sqrt(K) is the least that all steps together put in a gain, for each unit of
# |x_j|: about six standard deviations of what two nearly parallel users of constant modulus show.
_LEAST_GAIN_ROUNDING = 2.5
# With two antennas, about one beam in a million is longer than `length_error` says.
LENGTH_SAFETY = 2


class RoundingBound(NamedTuple):
    """Bounds on the rounding in a constraint's moments."""

    mean: Array
    deviation: Array


def length_error(scene: Scene, beams: Beams) -> Array:
    """A bound on the relative error of each beam's squared length."""
    magnified = beams.coefficients.abs2().sum(0)
    return jnp.where(magnified > 0, scene.roundoff * magnified, jnp.inf)


def spendable(scene: Scene, beams: Beams, budget: Array) -> Array:
    """The budget, less enough that the true powers cannot exceed it after rounding."""
    relative_error = LENGTH_SAFETY * length_error(scene, beams).max(0) + scene.roundoff * (
        1 if scene.usage is None else 3
    )
    relative_error += BUDGET_ROUNDING * jnp.finfo(budget.dtype).eps
    return budget * (1 - lax.stop_gradient(jnp.minimum(relative_error, 0.5)))


def judge_directions(scene: Scene, directions: Directions, beams: Beams) -> Array:
    """The status of the directions: users may be too close to serve, or too close to resolve."""
    unresolved = directions.status == Status.INACCURATE
    unresolved |= ~(length_error(scene, beams) < MOST_LENGTH_ERROR).all(0)
    separation = jnp.where(directions.separation > 0, directions.separation, 0)
    # Once interference is nulled, no power lifts a user with less gain than this to its offset.
    gain = separation + 16 * scene.roundoff
    error_limited = (gain < 2 * scene.variance * (scene.offset**2 - 1)).any(0)
    # Nor, at any offset, two users who each hear more of the other's beam through the error.
    error_limited |= (gain < scene.variance * (scene.target - 1)).sum(0) > 1
    # No higher precision is left to try: the users count as linearly dependent.
    dependent = scene.target.dtype == jnp.float64
    return first_status(
        (directions.status == Status.INFEASIBLE, Status.INFEASIBLE),
        (unresolved & (error_limited | dependent), Status.INFEASIBLE),
        (unresolved, Status.INACCURATE),
        otherwise=directions.status,
    )


def rounding_bound(scene: Scene, beams: Beams, weights: Array, sigma: Array) -> RoundingBound:
    """For the constraints sum_j weights_kj |gain_kj|^2 - noise_k, whose deviations are `sigma`."""
    eps, variance = (
        float(jnp.finfo(weights.dtype).eps),
        jnp.maximum(scene.variance, beams.leak.max(1)),
    )
    roundoff = max(scene.roundoff, _LEAST_ROUNDING * eps * (scene.antennas <= _FEW_ANTENNAS))
    lengths, root = jnp.sqrt(beams.coefficients.abs2().sum(0)), jnp.sqrt(variance)
    own = diagonal(weights * (beams.gains.abs2() + beams.leak))
    weights = abs(weights) * lengths
    direct, diffuse = (weights * jnp.sqrt(beams.gains.abs2())).sum(1), weights.sum(1) * root
    least = (_LEAST_GAIN_ROUNDING + len(weights) ** 0.5) * eps
    of_mean = jnp.maximum(2 * roundoff * direct + _UNIT_ROUNDING * eps * own, 2 * least * direct)
    of_mean += roundoff * (roundoff + variance) * matvec(weights, lengths)
    leaked = diffuse
    if scene.error_gram is not None:
        # A beam that avoids an error adds little to that user's deviation, or to its rounding.
        leak = beams.leak + roundoff * variance[:, None] * lengths**2
        leaked = (weights * jnp.sqrt(leak)).sum(1)
    square = 2 * roundoff * ((root * direct) ** 2 + (root * leaked) ** 2)
    of_sigma = jnp.where(square > 0, square / (sigma + jnp.sqrt(sigma**2 + square)), 0)
    return RoundingBound(of_mean, of_sigma + roundoff * 2**0.5 * diffuse)


def shortfall(scene: Scene, beams: Beams, loading: Loading) -> Array:
    """How far each true slack may lie below -DEVIATION_SHARE * deviation."""
    bound = rounding_bound(scene, beams, scene.signs * loading.power, loading.deviation)
    short = bound.mean + abs(loading.offset) * bound.deviation - loading.slack
    return jnp.where(scene.active, short - DEVIATION_SHARE * loading.deviation, 0)


def margin(
    scene: Scene,
    beams: Beams,
    loading: Loading,
    strict: bool = False,
    most: float = 4 * MOST_MARGIN,
) -> tuple[Array, Array]:
    """The share of extra power that covers rounding, and whether the design is then sound.

    Scaling every power by 1 + t turns a shortfall s into (1 + t) s - t * noise. Beyond
    `MOST_MARGIN`, only what `OK` needs is added, up to the `most`. `strict` allows no shortfall on
    the scale of the signal, which for a nearly perfect estimate is a certain outage.
    """
    share = shortfall(scene, beams, loading) / scene.noise
    lack = share if strict else share - _signal_allowance(scene, beams, loading) / scene.noise
    extra = jnp.maximum(jnp.minimum(share, MOST_MARGIN), lack / (1 - lack))
    sound = (lack <= most / (1 + most)) & _in_range(scene, beams, loading.power)
    return jnp.clip(extra.max(0), 0, most), sound.all(0)


def offset_loss(scene: Scene, beams: Beams, loading: Loading) -> tuple[Array, Array]:
    """With no power to spare: the offset that rounding costs, and whether the design is sound."""
    short = shortfall(scene, beams, loading) - _signal_allowance(scene, beams, loading)
    lost = jnp.where(short <= 0, 0, short / loading.deviation)
    sound = (lost >= 0) & (lost <= MOST_LOSS * (1 + loading.offset))
    sound &= _in_range(scene, beams, loading.power)
    return jnp.where(sound, lost, 0), sound.all(0)


def assured_offset(link: Link, gain_error: Array, roundoff: float) -> Array:
    """For any beams: mean over deviation at its worst, if each gain may be off by `gain_error`.

    It is minus infinity for a user that misses its target for sure.
    """
    signs = jnp.where(identity(len(link.target)), 1 / link.target[:, None], -1)
    beams = beams_of(link)
    leak = beams.leak
    square = (signs * variance_slopes(beams, signs)).sum(1)

    sizes, gains, gain_error, root = lax.stop_gradient(
        (abs(signs), jnp.sqrt(link.gains.abs2()), gain_error, safe_sqrt(leak))
    )
    direct, diffuse = (sizes * gains * root).sum(1), (sizes * root**2).sum(1)
    mean = (signs * (link.gains.abs2() + leak) - sizes * gain_error * (gains + gain_error)).sum(1)
    mean -= link.noise
    # The deviation that is least favourable: larger for a positive mean, smaller for a negative.
    side = jnp.where(mean >= 0, 1, -1)
    sigma = safe_sqrt(square + side * roundoff * (2 * direct**2 + diffuse**2))
    sigma += side * (sizes * gain_error * root).sum(1)
    ratio = jnp.minimum(mean / jnp.where(sigma > 0, sigma, 1), OFFSET_CEILING)
    return jnp.where(sigma > 0, ratio, jnp.where(mean >= 0, OFFSET_CEILING, -jnp.inf))


def _signal_allowance(scene: Scene, beams: Beams, loading: Loading) -> Array:
    """With the deviation's share, which `shortfall` has taken, it stays within what `OK` allows."""
    signal = diagonal(beams.gains.abs2()) * loading.power / scene.target
    alone = _LONE_SIGNAL_SHARE * signal - DEVIATION_SHARE * loading.deviation
    return jnp.maximum(SIGNAL_SHARE * signal, alone)


def _in_range(scene: Scene, beams: Beams, power: Array) -> Array:
    """Whether the beam's length is known well, and its squares in the deviation did not vanish."""
    least = float(jnp.finfo(power.dtype).tiny) ** (1 / 3)
    return (length_error(scene, beams) < 2 * MOST_MARGIN) & (power / scene.target > least)

"""From a channel and any beamformers to what each user hears."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2, inner, project
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.linalg import diagonal, identity, safe_rsqrt, safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.outage.quadratic_form import Link
from offsetjax._kernels.power.budget import OFFSET_CEILING
from offsetjax._kernels.power.moments import Beams, variance_slopes
from offsetjax._kernels.scene import roundoff
from offsetjax._problem import checks, flat
from offsetjax._result import Precoder


def beamformers(w: Any) -> Any:
    return w.w if isinstance(w, Precoder) else w


def request(
    h: Any, w: Any, sinr_db: Any, noise_power: Any, variance: Any, nmse_db: Any, covariance: Any
) -> flat.Request:
    error = checks.exactly_one(
        error_variance=variance, error_nmse_db=nmse_db, error_covariance=covariance
    )
    values = {"sinr_db": sinr_db, "noise_power": noise_power, **error}
    return flat.request(h, values, w=beamformers(w))


def usable(problem: flat.Problem) -> Array:
    """`(B, K)` whether all that bears on a user is finite and in range."""
    assert problem.beams is not None
    finite = jnp.isfinite(problem.h).all(-1) & jnp.isfinite(problem.beams).all((1, 2))[:, None]
    if problem.covariance is not None:
        finite &= jnp.isfinite(problem.covariance).all((2, 3))
    return finite & problem.valid


def link(problem: flat.Problem, relative_error: bool = False) -> Link:
    """In a unit for each user, with the batch last. What is not finite counts as zero."""
    h, w, covariance = jax.tree.map(
        lambda x: jnp.where(jnp.isfinite(x), x, 0), (problem.h, problem.beams, problem.covariance)
    )
    rows = jnp.broadcast_to(w.conj().swapaxes(1, 2), h.shape)
    longest = lax.stop_gradient(abs2(rows).sum(-1).max(1, keepdims=True))
    rows = rows * safe_rsqrt(longest)[:, :, None]
    # Powers of the noise would overflow in a derivative, so its size is taken out.
    noise = problem.values["noise"]
    noise_size = lax.stop_gradient(noise)
    scale = jnp.sqrt(longest) / jnp.sqrt(noise_size)
    if covariance is None:
        shape, error = inner(rows, rows.conj())[:, None], problem.values.get("error", 0 * noise)
        error = error * abs2(h).mean(-1) if relative_error else error
    else:
        shape = project(covariance, rows)
        error = lax.stop_gradient(abs(shape).max((2, 3)))
        shape = shape * (safe_rsqrt(error) ** 2)[:, :, None, None]

    def per_user(value: Array) -> Array:
        return jnp.broadcast_to(value, h.shape[:2]).T

    gains = inner(h, rows.conj())
    # The unit is the noise or, so that no square overflows, the largest gain.
    shrink = lax.stop_gradient(jnp.minimum(1 / abs(gains).max(-1) / scale, 1))
    scale = scale * shrink
    gains = gains * scale[:, :, None]
    return stored(
        Link(
            Split.of(gains.transpose(1, 2, 0)),
            Split.of(shape.transpose(2, 3, 1, 0)),
            per_user(error * scale * scale),
            per_user(problem.values.get("target", jnp.ones_like(noise))),
            per_user(noise / noise_size * shrink**2),
        )
    )


def offsets(problem: flat.Problem, relative_error: bool) -> Array:
    """Each user's mean over deviation, less what rounding may have added; `(B, K)`.

    It is minus infinity for a user that misses its target for sure.
    """
    heard = link(problem, relative_error)
    signs = jnp.where(identity(len(heard.target)), 1 / heard.target[:, None], -1)
    leak = (diagonal(heard.error_shape.re) * heard.error_scale).swapaxes(0, 1)
    beams = Beams(heard.gains, heard.gains, leak, heard.error_shape * heard.error_scale)
    square = (signs * variance_slopes(beams, signs)).sum(1)
    mean_error, spread_error, square_error = lax.stop_gradient(_errors(problem, heard, signs, leak))
    mean = (signs * (heard.gains.abs2() + leak)).sum(1) - heard.noise - mean_error
    # The deviation that is least favourable: larger for a positive mean, smaller for a negative.
    side = jnp.where(mean >= 0, 1, -1)
    spread = safe_sqrt(square + side * square_error) + side * spread_error
    ratio = jnp.minimum(mean / jnp.where(spread > 0, spread, 1), OFFSET_CEILING)
    return jnp.where(spread > 0, ratio, jnp.where(mean >= 0, OFFSET_CEILING, -jnp.inf)).T


def _errors(
    problem: flat.Problem, heard: Link, signs: Array, leak: Array
) -> tuple[Array, Array, Array]:
    """Bounds on what rounding does to the mean and deviation through the gains, and to the
    variance through the cross terms."""
    assert problem.beams is not None
    unit = roundoff(leak.dtype, problem.h.shape[-1])
    strength = safe_sqrt(abs2(problem.h).sum(-1)) / jnp.sqrt(problem.values["noise"])
    strength = strength.T * jnp.sqrt(heard.noise)
    doubt = unit * strength[:, None] * safe_sqrt(abs2(problem.beams).sum(1)).T
    sizes, gains, root = abs(signs), jnp.sqrt(heard.gains.abs2()), safe_sqrt(leak)
    return (
        (sizes * doubt * (gains + doubt)).sum(1),
        (sizes * doubt * root).sum(1),
        unit * (2 * (sizes * gains * root).sum(1) ** 2 + (sizes * leak).sum(1) ** 2),
    )

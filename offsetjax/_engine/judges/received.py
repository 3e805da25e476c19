"""From a channel and any beamformers to what each user hears."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine import shaped_error
from offsetjax._kernels.algebra.antennas import abs2, inner
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.outage.quadratic_form import Link
from offsetjax._kernels.scene import roundoff
from offsetjax._problem.flat import Problem


def usable(problem: Problem) -> Array:
    """`(B, K)` whether all that bears on a user is finite and in range."""
    assert problem.beams is not None
    finite = jnp.isfinite(problem.h).all(-1) & jnp.isfinite(problem.beams).all((1, 2))[:, None]
    if not problem.error.is_white:
        finite &= shaped_error.is_finite(problem.error)
    return finite & problem.valid


def is_in_question(problem: Problem) -> Array:
    """`(B or 1, K)` False for a target of zero or infinity, whose outage needs no link."""
    target = problem.values["target"]
    return (target > 0) & (target < jnp.inf)


def settled(problem: Problem, outage: Array) -> Array:
    """`(B, K)` the link's outage, but for the users whose fate is certain."""
    assert problem.beams is not None
    missed = (problem.values["target"] > 0).astype(outage.dtype)
    reached = usable(problem) & (problem.beams != 0).any(1)
    return jnp.where(reached, jnp.where(is_in_question(problem), outage, missed), 1)


def link(problem: Problem) -> Link:
    """In a unit for each user, with the batch last. What is not finite counts as zero."""
    h, w = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0), (problem.h, problem.beams))
    rows = jnp.broadcast_to(w.conj().swapaxes(1, 2), h.shape)
    longest = lax.stop_gradient(abs2(rows).sum(-1).max(1, keepdims=True))
    rows = rows * safe_rsqrt(longest)[:, :, None]
    # Powers of the noise would overflow in a derivative, so its size is taken out.
    noise = problem.values["noise"]
    noise_size = lax.stop_gradient(noise)
    scale = jnp.sqrt(longest) / jnp.sqrt(noise_size)
    if problem.error.is_white:
        shape = inner(rows, rows.conj())[:, None]
        error = shaped_error.white_variance(problem.error, abs2(h).mean(-1))
        size = jnp.ones_like(noise)
    else:
        errors = shaped_error.covariances(problem)
        size = shaped_error.amplitude(lax.stop_gradient(errors))
        shape = errors.scaled(jnp.where(size > 0, 1 / size, 0)).project(rows)
        error = lax.stop_gradient(abs(shape).max((2, 3)))
        shape = shape * (safe_rsqrt(error) ** 2)[:, :, None, None]

    def per_user(value: Array) -> Array:
        return jnp.broadcast_to(value, h.shape[:2]).T

    target = jnp.ones_like(noise)
    if "target" in problem.values:
        target = jnp.where(is_in_question(problem), problem.values["target"], 1)
    gains = inner(h, rows.conj())
    # The unit is the noise or, so that no square overflows, the largest gain.
    shrink = lax.stop_gradient(jnp.minimum(1 / abs(gains).max(-1) / scale, 1))
    scale = scale * shrink
    gains = gains * scale[:, :, None]
    return stored(
        Link(
            Split.of(gains.transpose(1, 2, 0)),
            Split.of(shape.transpose(2, 3, 1, 0)),
            per_user(error * (size * scale) * (size * scale)),
            per_user(target),
            per_user(noise / noise_size * shrink**2),
        )
    )


def gain_error_bound(problem: Problem, link: Link) -> Array:
    """A bound on the rounding in each of the link's gains."""
    assert problem.beams is not None
    strength = safe_sqrt(abs2(problem.h).sum(-1)) / jnp.sqrt(problem.values["noise"])
    lengths, unit = (
        safe_sqrt(abs2(problem.beams).sum(1)),
        roundoff(strength.dtype, problem.h.shape[-1]),
    )
    return unit * (strength.T * jnp.sqrt(link.noise))[:, None] * lengths.T

"""The exact assured SINR: the target at which Q^-1(P(SINR < target)) equals the `score`.

Secant steps in ln(target) find it, from the start that `approximate` gives.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm

from offsetjax._kernels.algebra.iteration import by_precision, iterate, select, verdict
from offsetjax._kernels.algebra.linalg import (
    Spectrum,
    diagonal,
    graded_eigh,
    identity,
    safe_rsqrt,
    safe_sqrt,
)
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.outage.contour import outage, outage_given, score_of
from offsetjax._kernels.outage.quadratic_form import Link
from offsetjax._kernels.power.moments import beams_of, variance_slopes
from offsetjax._kernels.rates.approximate import reception

_LONGEST_STEP = 3.0
# In units of the machine's epsilon: an SINR that spreads less has no quantile to resolve.
_LEAST_SPREAD = 128
# Also in those units: what a trip through decibels may add to an SINR.
_DECIBEL_ROUNDING = 32
# Again in those units: the error of the spectrum, relative to each beam's own variance.
_SPECTRUM_ROUNDING = 32
# Rounding up to this share of the spread moves the outage by less than the search's tolerance.
_NEGLIGIBLE_SHARE = 1e-3


class Assured(NamedTuple):
    sinr: Array
    spread: Array  # of its logarithm
    searched: Array  # False where the error is too faint, and a bound stands for the root


class _Search(NamedTuple):
    """In the logarithm of the target over the start."""

    trial: Array
    last: Array
    last_score_error: Array
    spread: Array
    safe: Array  # the bracket: the outage is at most the stated one here, and above it at `unsafe`
    unsafe: Array
    found: Array


def assured(link: Link, score: Array) -> Assured:
    """`score` is Q^-1 of the outage, and `link.target` is ignored. Without a beam it is zero."""
    approx = reception(beams_of(link), jnp.ones_like(score), link.noise, score)
    eps = jnp.finfo(score.dtype).eps
    searched = (approx.sinr > 0) & (approx.sinr < jnp.inf) & (approx.spread > _LEAST_SPREAD * eps)
    start, fixed = jnp.where(searched, approx.sinr, 1), lax.stop_gradient(link)
    zeros, never = jnp.zeros_like(start), jnp.full_like(start, jnp.inf)
    spread = jnp.where(searched, approx.spread, 1)
    search, _ = iterate(
        _secant_step,
        _Search(zeros, zeros * jnp.nan, zeros, spread, -never, never, ~searched),
        (fixed._replace(target=start), graded_eigh(fixed.error_shape), score),
        wanted=searched.any(0),
        limit=40,
    )
    root = lax.stop_gradient(start) * jnp.exp(jnp.where(search.found, search.trial, search.safe))
    moving = searched & search.found
    root = jnp.where(moving, _root(link._replace(target=jnp.where(moving, root, 1)), score), root)
    spread = _spread(fixed._replace(target=jnp.where(moving, lax.stop_gradient(root), 1)))
    spread, approx_spread = (
        jnp.minimum(spread, lax.stop_gradient(approx.spread)),
        lax.stop_gradient(approx.spread),
    )
    # Where the errors of signal and interference nearly cancel, rounding blurs what is left.
    widened = jnp.sqrt(spread**2 + _SPECTRUM_ROUNDING * eps * jnp.minimum(approx_spread, 1) ** 2)
    root /= 1 + lax.stop_gradient(safe_offset(score)) * (widened - spread)
    bound = approx.sinr / (1 + (safe_offset(score) - score) * approx.spread)
    return Assured(
        jnp.where(searched, root, bound), jnp.where(searched, spread, approx_spread), searched
    )


def safe_offset(score: Array) -> Array:
    """An offset that keeps the outage whatever the shape: Bernstein's bound for quadratic forms.

    It is sqrt(2 exponent) + exponent, for exponent = -ln(outage).
    """
    exponent = -log_ndtr(-score)
    return jnp.sqrt(2 * exponent) + exponent


def after_rounding(found: Assured, relative_error: Array) -> Array:
    """The SINR, lowered by a bound on its rounding as far as that could add to the outage."""
    relative_error += _DECIBEL_ROUNDING * jnp.finfo(relative_error.dtype).eps
    return found.sinr / (
        1 + lax.stop_gradient(jnp.maximum(relative_error - _NEGLIGIBLE_SHARE * found.spread, 0))
    )


def sinr_error_bound(link: Link, gain_error: Array) -> Array:
    """A bound on the relative error of each SINR, from one on each gain."""
    received = link.gains.abs2() + beams_of(link).leak
    error, own = gain_error * (2 * jnp.sqrt(received) + gain_error), identity(len(received))
    disturbance = jnp.where(own, 0, received).sum(1) + link.noise
    of_signal = jnp.where(diagonal(received) > 0, diagonal(error) / diagonal(received), 0)
    return of_signal + jnp.where(own, 0, error).sum(1) / disturbance


def _spread(link: Link) -> Array:
    """The constraint's deviation over its signal term."""
    beams, own = beams_of(link), identity(len(link.target))
    signal = diagonal(link.gains.abs2() + beams.leak)
    signs = jnp.where(own, 1, -link.target[:, None]) * (safe_rsqrt(signal) ** 2)[:, None]
    return safe_sqrt((signs * variance_slopes(beams, signs)).sum(1))


@jax.custom_jvp
def _root(link: Link, score: Array) -> Array:
    """`link.target`, with the derivative that keeps the outage at `score`."""
    return link.target


@_root.defjvp
@standard_promotion
def _root_jvp(primals: tuple[Link, Array], tangents: tuple[Link, Array]) -> tuple[Array, Array]:
    (link, score), (change, score_change) = primals, tangents
    _, linear = jax.linearize(outage, link)
    still = jax.tree.map(jnp.zeros_like, link)
    slope = linear(still._replace(target=link.target))
    drift = linear(change._replace(target=still.target)) + norm.pdf(score) * score_change
    return link.target, -drift * jnp.where(slope > 0, link.target / slope, 0)


def _secant_step(state: _Search, data: tuple[Link, Spectrum, Array]) -> tuple[_Search, Array]:
    """The score is nearly linear in the logarithm of the target. A bracket guards the steps."""
    link, spectrum, score = data
    tried = link._replace(target=link.target * jnp.exp(state.trial))
    score_error = score - score_of(outage_given(tried, spectrum))
    secant = (state.trial - state.last) / (score_error - state.last_score_error)
    spread = jnp.where((secant > 0) & (secant < jnp.inf), secant, state.spread)
    safe = jnp.where(score_error <= 0, state.trial, state.safe)
    unsafe = jnp.where(score_error <= 0, state.unsafe, state.trial)

    resolution = 8 * jnp.finfo(score.dtype).eps
    found = (
        abs(score_error)
        <= by_precision(score, 2e-3, 1e-8) / (1 + score) + resolution / state.spread
    )
    moved = state.trial - jnp.clip(score_error * spread, -_LONGEST_STEP, _LONGEST_STEP)
    inside = (moved > safe) & (moved < unsafe)
    trial = jnp.where(inside, moved, jnp.where(found, state.trial, (safe + unsafe) / 2))
    state = select(
        state.found, state, _Search(trial, state.trial, score_error, spread, safe, unsafe, found)
    )
    lost = ~jnp.isfinite(state.trial)
    return state, verdict(converged=(state.found | lost).all(0), infeasible=lost.all(0))

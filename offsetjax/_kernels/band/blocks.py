"""The assured effective SINR: the one that a block reaches with probability 1 - block_error.

On a tone the SINR is |g + u|^2 / (1 + sum_j |l_j + v_j|^2), where g and l are the gains of the
user's own beam and of the others on the estimate, and u and v those on its error. The signal's
amplitude and the disturbance each have a mean and a variance. The part of that variance which all
tones share lowers every SINR by a quantile, as the paper's offset does. The rest averages out, in

    effective SINR = -beta ln mean exp(-SINR / beta)
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from offsetjax._kernels.algebra.antennas import abs2, einsum, inner
from offsetjax._kernels.algebra.iteration import by_precision
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.band.scene import Band

# Relative standard deviations of a forecast's own misjudgement of a block's leakage and amplitude.
_LEAKAGE_DEVIATION, _AMPLITUDE_DEVIATION = 0.1, 0.012
# A forecast's weak components are partly noise, and a beam that avoids other users leans on them.
# Its amplitude is divided by 1 + this * white * (|h|^2 - |g|^2) / |g|^2, where `white` is the white
# error's energy over |h|^2.
_NOISE_BIAS = 0.15
# One large error both cuts the signal and leaks. They count as at least this correlated.
_LEAST_CORRELATION = 0.3
# A skewed sum's upper decile is up to this many times as far out as a Gaussian's.
_SKEW = 1.05
_TINY = 1e-12


class Links(NamedTuple):
    """For beams of unit length. The last three are on a forecast's sample, or on all tones."""

    gains: Array  # (tone, K, K): the power gain of beam j at user k, on the estimate
    energy: Array  # (tone, K) of the estimate
    leaks: Array  # (tone, K, K) and on its error, as a mean
    floor: Array  # (., K)
    overlaps: Array  # (., K, K) of the beams
    error_gains: Array | None  # (., K, L, K): the error's rows times the beams
    weights: Array | None  # (.,) of the sample's mean


class Tones(NamedTuple):
    """Each is `(tone, K)`. Variances are relative to the squared mean."""

    signal: Array  # for a unit of the user's power
    disturbance: Array
    signal_variance: Array  # of the amplitude
    variance: Array  # of the disturbance
    linear: Array  # the part of that variance which is linear in the error, as the signal's is
    leaked: Array  # the error's share in the disturbance


def links(band: Band, beams: Array) -> Links:
    """A forecast's error has one shape on all tones, so a sample of them shows what it leaks."""
    sampled, chosen, weights = band, beams, None
    if band.measured is not None:
        tones = band.sample()
        sampled, chosen = band.on_tones(tones), beams[tones]
        weights = (sampled.carried / jnp.maximum(sampled.carried.sum(), 1)).astype(band.scale.dtype)
    overlaps = einsum("fkn,fjn->fkj", chosen.conj(), chosen)
    leaks = sampled.floor[..., None] * jnp.diagonal(overlaps.real, axis1=1, axis2=2)[:, None]
    error_gains = None
    if sampled.rows is not None:
        shared = len(sampled.rows) == 1
        pattern, rows = (
            ("kln,fjn->fklj", sampled.rows[0]) if shared else ("fkln,fjn->fklj", sampled.rows)
        )
        error_gains = einsum(pattern, rows, chosen)
        leaks += abs2(error_gains).sum(2)
    leaks = band.scale[..., None] * _averaged(leaks, weights)
    energy = abs2(band.h).sum(-1)
    return Links(
        abs2(inner(band.h, beams)), energy, leaks, sampled.floor, overlaps, error_gains, weights
    )


def on_tones(band: Band, links: Links, power: Array) -> Tones:
    others = jnp.where(jnp.eye(len(power), dtype=bool), 0, power)
    own, own_leak = (jnp.diagonal(x, axis1=1, axis2=2) for x in (links.gains, links.leaks))
    rounding = (8 * jnp.finfo(own.dtype).eps) ** 2 * links.energy  # the square of a gain's error
    signal = jnp.maximum(safe_sqrt(own) - safe_sqrt(rounding), 0) ** 2
    if band.measured is not None:
        white = band.h.shape[-1] * band.scale * band.floor / (links.energy + _TINY)
        signal *= (own / (own + _NOISE_BIAS * white * (links.energy - own) + _TINY)) ** 2
    interference, leaked = ((x * others).sum(-1) for x in (links.gains, links.leaks))
    # (l + d)^2 is at most (1 + s) l^2 + (1 + 1 / s) d^2, and `rounding_share` makes room for s.
    disturbance = 1 + interference + leaked + 2 * rounding * others.sum(1) / rounding_share(power)
    spread = band.scale * _averaged(_deviation(links, others), links.weights) / disturbance
    linear = 2 * interference / disturbance * spread
    signal_variance = own_leak / (2 * jnp.maximum(signal, _TINY * (own_leak + _TINY)))
    if band.measured is not None:
        signal_variance += band.measured.along / 2
    variance = spread**2 + linear
    return Tones(signal, disturbance, signal_variance, variance, linear, leaked / disturbance)


def assured(band: Band, tones: Tones, power: Array, beta: Array) -> Array:
    """`(K, n)` for `beta` of `(K or 1, n)`, less the user's margin.

    A stated error does not say how the tones share it. The block must then arrive both if they all
    fade at once and if each has an error of its own.
    """
    cases: list[Array | float]
    if band.measured is None:
        cases = [1.0, 1 / jnp.maximum(band.carried.sum(), 1).astype(power.dtype)]
    else:
        cases = [band.measured.sharing]
    found = (_effective(band, tones, power, beta, sharing) for sharing in cases)
    scale = (1 - rounding_share(power)) / band.margin
    return functools.reduce(jnp.minimum, found) * scale[:, None]


def effective_sinr(sinr: Array, beta: Array, carried: Array) -> Array:
    """Over the first axis, by EESM. It stays accurate however far the SINRs are from beta."""
    least = lax.stop_gradient(jnp.where(carried, sinr, sinr.max(0)).min(0))
    terms = jnp.where(carried, jnp.expm1(jnp.where(carried, least - sinr, 0) / beta), 0)
    return least - beta * jnp.log1p(terms.sum(0) / jnp.maximum(carried.sum(0), 1))


def score(block_error: Array) -> Array:
    """Q^-1(block_error), and at least 0."""
    return jnp.maximum(-ndtri(block_error), 0)


def skewed_score(block_error: Array) -> Array:
    """The same for a sum of squares, whose tail is at worst that of one of them."""
    return jnp.maximum(_SKEW * score(block_error), -jnp.log(block_error) - 1)


def rounding_share(like: Array) -> float:
    """The share of an effective SINR that is given up, so that rounding cannot lose a block."""
    return by_precision(like, 2e-3, 1e-8)


def _effective(
    band: Band, tones: Tones, power: Array, beta: Array, sharing: Array | float
) -> Array:
    """The effective SINR if all tones have the part `sharing` of each variance in common.

    That part lowers every tone's SINR by the factor exp(-fade):

        signal_loss      = -2 ln(1 - score sqrt(sharing signal_variance))
        disturbance_rise = ln(1 + skewed_score sqrt(sharing variance))
        fade^2           = loss^2 + rise^2 + 2 correlation loss rise

    The rest makes each tone's SINR a gamma variable of relative variance `spread`, so that

        E exp(-SINR / beta) = (1 + mean spread / beta)^(-1 / spread)
    """
    amplitude, disturbance = sharing * tones.signal_variance, sharing * tones.variance
    if band.measured is not None:
        amplitude += _AMPLITUDE_DEVIATION**2
        disturbance += (_LEAKAGE_DEVIATION * tones.leaked) ** 2
    normal, skewed = score(band.block_error), skewed_score(band.block_error)
    signal_loss = -2 * jnp.log(jnp.maximum(1 - normal * safe_sqrt(amplitude), _TINY))
    disturbance_rise = jnp.log1p(skewed * safe_sqrt(disturbance))
    correlation = jnp.maximum(
        safe_sqrt(tones.linear / (tones.variance + _TINY)), _LEAST_CORRELATION
    )
    fade = safe_sqrt(
        signal_loss**2 + disturbance_rise**2 + 2 * correlation * signal_loss * disturbance_rise
    )

    mean = power * tones.signal / tones.disturbance * jnp.exp(-fade)
    mean *= 1 + (1 - sharing) * tones.variance
    spread = jnp.maximum((1 - sharing) * (4 * tones.signal_variance + tones.variance), _TINY)
    equivalent = jnp.log1p((mean * spread)[..., None] / beta) * (beta / spread[..., None])
    return effective_sinr(equivalent, beta, band.carried[:, None, None])


def _deviation(links: Links, others: Array) -> Array:
    """The leakage's standard deviation: the Frobenius norm of W^H C_k W, for others' beams W."""
    crossed = einsum("kj,fji->fki", others, abs2(links.overlaps))
    square = links.floor**2 * (crossed * others).sum(-1)
    if links.error_gains is not None:
        roots = safe_sqrt(others)[:, None]
        error_gains = links.error_gains * roots
        smaller = (
            "fklj,fkmj->fklm" if error_gains.shape[2] < error_gains.shape[3] else "fklj,fkli->fkji"
        )
        square += abs2(einsum(smaller, error_gains, error_gains.conj())).sum((2, 3))
        turned = einsum("fklj,fji->fkli", error_gains * roots, links.overlaps)
        square += 2 * links.floor * (turned * (error_gains * roots).conj()).real.sum((2, 3))
    return safe_sqrt(square)


def _averaged(by_tone: Array, weights: Array | None) -> Array:
    return by_tone if weights is None else einsum("f,f...->...", weights, by_tone)[None]

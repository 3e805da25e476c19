"""The assured effective SINR: the one that a block reaches with probability 1 - block_error.

On a tone a layer's SINR is |g + u|^2 / (1 + sum_j |l_j + v_j|^2), where g and l are the gains of
its own beam and of the others on the estimate, and u and v those on its error. The signal's
amplitude and the disturbance each have a mean and a variance. The part of that variance which all
tones share lowers every SINR by a quantile, as the paper's offset does. The rest averages out, in

    effective SINR = -beta ln mean exp(-SINR / beta)

The mean is over a handset's layers, and over the worst stretch of tones that a code block fills.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from offsetjax._kernels.algebra.iteration import by_precision
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.band.groups import Places
from offsetjax._kernels.band.layers import Layers
from offsetjax._kernels.band.links import Links, deviation
from offsetjax._kernels.band.scene import Band, Mcs
from offsetjax._problem import band_constants as constants

_TINY = 1e-12


class Tones(NamedTuple):
    """Each is `(group, point, S)`. Variances are relative to the squared mean."""

    sinr: Array  # on the estimate, with the mean leakage
    signal_variance: Array  # of the amplitude
    variance: Array  # of the disturbance
    linear: Array  # the part of that variance which is linear in the error, as the signal's is
    leaked: Array  # the error's share in the disturbance
    white: Array  # the white error's energy over the channel's


class Blocks(NamedTuple):
    """A band's blocks, at some powers."""

    band: Band
    layers: Layers
    tones: Tones
    usual: Array  # (U,) the MCS that the mean SINR reaches
    places: Places | None  # None if code blocks are left out, as on a sample


def at_powers(
    band: Band, layers: Layers, links: Links, power: Array, mcs: Mcs, places: Places | None
) -> Blocks:
    measured, sent = band.handsets.measured, layers.sent(power)
    own, others = links.own, jnp.where(layers.member, 0, power)
    to_itself = jnp.where(layers.member, links.leaks, 0).sum(-1)
    own_leak = to_itself * links.share
    rounding = (8 * jnp.finfo(own.dtype).eps) ** 2 * links.energy  # the square of a gain's error
    signal = jnp.maximum(safe_sqrt(own) - safe_sqrt(rounding * links.share), 0) ** 2
    white = band.h.shape[-1] * (links.scale * layers.spread(band.floor, 2)).sum(-1)
    white /= links.energy + _TINY
    if measured is not None:
        missed = jnp.maximum(links.energy * links.share - own, 0)
        signal *= (own / (own + constants.NOISE_BIAS * white * missed + _TINY)) ** 2
    interference, leaked = ((x * others).sum(-1) for x in (links.gains, links.leaks))
    varying, rest, between_own = deviation(links, layers, power), others.sum(1), 0 * own
    if layers.owner is not None:
        if measured is not None:
            left = 1 / (1 + constants.REJECTION * links.spare * (varying / (leaked + _TINY)) ** 2)
            leaked, varying = left * leaked, left * varying
        alike = constants.RANK_ERROR * own_leak / (own + own_leak + _TINY)
        leaked += alike * to_itself * (1 - links.share) * sent
        between_own = jnp.where(layers.member, links.gains, 0).sum(-1) * sent
        rest += (1 - links.share) * sent
    disturbance = 1 + interference + leaked + between_own
    # (l + d)^2 is at most (1 + s) l^2 + (1 + 1 / s) d^2, and `rounding_share` makes room for s.
    disturbance += 2 * rounding * rest / rounding_share(power)
    spread = varying / disturbance
    linear = 2 * interference / disturbance * spread
    signal_variance = own_leak / (2 * jnp.maximum(signal, _TINY * (own_leak + _TINY)))
    if measured is not None:
        signal_variance += layers.spread(measured.along) / 2
    sinr = sent * signal / disturbance
    tones = Tones(sinr, signal_variance, spread**2 + linear, linear, leaked / disturbance, white)
    return Blocks(band, layers, tones, mcs.reached(layers.mean(band.mean(sinr))), places)


def assured(blocks: Blocks, mcs: Mcs, tried: Array) -> Array:
    """`(U, n)` for the MCS `tried` of that shape, less the handset's margin.

    A stated error does not say how the tones share it. The block must then arrive both if they all
    fade at once and if each has an error of its own.
    """
    band, layers = blocks.band, blocks.layers
    cases: list[Array | float]
    if band.handsets.measured is None:
        cases = [1.0, 1 / jnp.maximum(band.carried.sum(), 1).astype(band.scale.dtype)]
    else:
        cases = [layers.spread(band.handsets.measured.sharing)]
    spans, beta = None, mcs.beta[tried]
    if mcs.spans is not None:  # A code block that fills a part of the band has less to average.
        # More layers make its part smaller, but then it has those to average over.
        part = layers.spread(jnp.minimum(mcs.spans[0, blocks.usual], 1))
        cases = [jnp.minimum(sharing / part, 1) for sharing in cases]
        spans = mcs.spans[jnp.maximum(layers.ranks - 1, 0)[:, None], tried]

    def effective(sharing: Array | float) -> Array:
        mean, spread = _faded(blocks, sharing)
        if mcs.spans is not None:
            mean, spread = _up_to_the_next_tone(mean), spread[:, :-1]
        scale = layers.spread(beta) / spread[..., None]
        return _effective(blocks, jnp.log1p(mean[..., None] / scale) * scale, beta, spans)

    scale = (1 - rounding_share(beta)) / band.handsets.margin
    return functools.reduce(jnp.minimum, map(effective, cases)) * scale[:, None]


def scores(block_error: Array) -> tuple[Array, Array]:
    """Those of `Handsets`. The tail of a sum of squares is at worst that of one of them."""
    normal = jnp.maximum(-ndtri(block_error), 0)
    skewed = jnp.maximum(constants.SKEW * normal, -jnp.log(block_error) - 1)
    # XLA would take minutes to weigh fusing the quantile's polynomials into each use on a GPU.
    return lax.optimization_barrier((normal, skewed))  # type: ignore[no-any-return]


def rounding_share(like: Array) -> float:
    """The share of an effective SINR that is given up, so that rounding cannot lose a block."""
    return by_precision(like, *constants.ROUNDING_SHARES)


def _faded(blocks: Blocks, sharing: Array | float) -> tuple[Array, Array]:
    """Each SINR's mean and spread, if all tones have the part `sharing` of a variance in common.

    That part lowers every tone's SINR by the factor exp(-fade):

        signal_loss      = -2 ln(1 - score sqrt(sharing signal_variance))
        disturbance_rise = ln(1 + skewed_score sqrt(sharing variance))
        fade^2           = loss^2 + rise^2 + 2 correlation loss rise

    The rest makes each tone's SINR a gamma variable of relative variance `spread`, so that

        E exp(-SINR / beta) = (1 + mean spread / beta)^(-1 / spread)
    """
    tones, handsets = blocks.tones, blocks.band.handsets
    amplitude, disturbance = sharing * tones.signal_variance, sharing * tones.variance
    if handsets.measured is not None:
        amplitude += constants.AMPLITUDE_DEVIATION**2
        amplitude += constants.WHITE_VARIANCE * jnp.minimum(tones.white, constants.MOST_WHITE)
        disturbance += (constants.LEAKAGE_DEVIATION * tones.leaked) ** 2
    normal, skewed = map(blocks.layers.spread, (handsets.score, handsets.skewed_score))
    signal_loss = -2 * jnp.log(jnp.maximum(1 - normal * safe_sqrt(amplitude), _TINY))
    disturbance_rise = jnp.log1p(skewed * safe_sqrt(disturbance))
    correlation = jnp.maximum(
        safe_sqrt(tones.linear / (tones.variance + _TINY)), constants.LEAST_CORRELATION
    )
    fade = safe_sqrt(
        signal_loss**2 + disturbance_rise**2 + 2 * correlation * signal_loss * disturbance_rise
    )

    mean = tones.sinr * jnp.exp(-fade) * (1 + (1 - sharing) * tones.variance)
    return mean, jnp.maximum((1 - sharing) * (4 * tones.signal_variance + tones.variance), _TINY)


def _up_to_the_next_tone(sinr: Array) -> Array:
    """For the subcarriers from each point to the next. Where the SINR falls, its inverse rises."""
    own, following = sinr[:, :-1], sinr[:, 1:] + _TINY
    return own * following / (following + constants.NEXT_TONE * jnp.maximum(own - following, 0))


def _effective(blocks: Blocks, sinr: Array, beta: Array, spans: Array | None) -> Array:
    """From `(group, point, S, n)`, by EESM. It stays accurate however far SINRs are from beta."""
    layers, carried = blocks.layers, blocks.band.carried[:, : sinr.shape[1], None, None]
    least = lax.stop_gradient(jnp.where(carried, sinr, sinr.max((0, 1))).min((0, 1)))
    if layers.owner is not None:
        least = jnp.where(layers.member[..., None], least[:, None], least.max(0)).min(0)
    below = layers.spread(least) - sinr
    counted = carried & layers.member.any(1)[:, None]
    terms = layers.mean(jnp.expm1(jnp.where(counted, below, 0) / layers.spread(beta)), 2)
    if blocks.places is None or spans is None:
        worst = terms.sum((0, 1)) / jnp.maximum(carried.sum(), 1)
    else:
        in_order = terms.reshape(-1, *terms.shape[2:])[blocks.places.points]
        worst = _worst_stretch(in_order, jnp.maximum(blocks.places.total, 1), spans)
    return least - beta * jnp.log1p(worst)


def _worst_stretch(terms: Array, count: Array, spans: Array) -> Array:
    """The largest mean of the first `count` terms over `spans` times their number, going round.

    Code blocks fill one symbol's subcarriers after another's, so one may start anywhere.
    """
    starts = jnp.arange(len(terms))[:, None, None]
    terms = jnp.where(starts < count, terms, 0)
    before, total = jnp.cumsum(terms, 0) - terms, terms.sum(0)
    length = spans % 1 * count.astype(spans.dtype)
    ends = starts + length.astype(starts.dtype)
    after, up_to = (jnp.take_along_axis(x, ends % count, 0) for x in (terms, before))
    edge = jnp.maximum(after, terms[(starts[:, 0, 0] - 1) % count])
    sums = up_to - before + jnp.where(ends >= count, total, 0) + length % 1 * edge
    worst = jnp.where(starts < count, sums, -jnp.inf).max(0)
    return (worst + jnp.floor(spans) * total) / (spans * count.astype(spans.dtype))

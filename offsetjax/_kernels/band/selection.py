"""Whom to serve, and with how many layers: add the layer that most raises the weighted sum of
rates, until none does. With a stated error, go on to the end and keep the best set.

The candidates are each handset's strongest channels, in their order. A set S is judged by a rough
model of regularized zero-forcing, in which each error leaks as a white one would. With d_k the
`disturbance` of `leakage`, and M the most layers that can be sent:

    G      = H D^-1 H^H on each tone, with row k of H over sqrt(d_k), and D as in `beams`
    gain_k = mean over the tones of (1 / [(G_SS + M I)^-1]_kk - M) signal_kept_k / margin_k
    SINR_k = share_k gain_k d_k / (1 + (the share that leaks to it) (d_k - 1))
    rate   = sum_u weight_u rank_u ln(1 + SINR_u / gap), over those that reach the lowest MCS

A handset has one MCS, so SINR_u is the harmonic mean of its layers'. The shares of the budget
follow the weights, but no layer takes more than its top MCS needs. A stated error's leakage,
d_k - 1, counts at its upper quantile. One step of the sweep operator (Gauss-Jordan) for each new
layer gives the gains for every next set at once.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import linalg
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.by_batches import batch_last
from offsetjax._kernels.algebra.form import current_algebra
from offsetjax._kernels.algebra.iteration import by_precision, select
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.band import beams
from offsetjax._kernels.band.layers import strongest
from offsetjax._kernels.band.scene import Band, Handsets, Mcs
from offsetjax._problem.band import MOST_RANK
from offsetjax._problem.band_constants import FORECAST_LEAKAGE, HEADROOM, OWN_LEAKAGE, RANK_LOSS

_TINY = 1e-30


class _Search(NamedTuple):
    swept: Split  # (layer, layer, tone)
    chosen: Array
    rate: Array
    growing: Array
    tried: Array | None  # the set so far, if the search goes on past its best


def leakage(band: Band) -> Array:
    """`(U,)` 1 + tr(C_u) / Nt: the noise, and the leakage of the budget sent isotropically."""
    spread = 0 if band.rows is None else abs2(band.rows).sum((-2, -1)) / band.h.shape[-1]
    return 1 + band.mean(band.scale * (band.floor + spread)).mean(-1)


def choose(band: Band, mcs: Mcs, most: int) -> Array:
    """`(U,)` ranks that add up to `most` at most, on single tones. They have no derivative."""
    band, mcs = lax.stop_gradient((band, mcs))
    handsets, h = band.handsets, band.h[:, 0]
    disturbance, depth = leakage(band), min(h.shape[2], MOST_RANK)
    multipliers = handsets.weights / disturbance / jnp.maximum(handsets.weights.sum(), _TINY)
    weigh, factor = beams.metric(band, multipliers, jnp.maximum(multipliers.sum(), _TINY))
    if depth > 1:
        h = einsum("fulr,furn->fuln", strongest(h, depth), h)
    h = (h * lax.rsqrt(disturbance)[:, None, None]).reshape(len(h), -1, h.shape[-1])
    gram, index = (
        batch_last(einsum("fkn,fjn->fkj", weigh(h), h.conj()) * factor),
        jnp.arange(h.shape[1]),
    )
    size = jnp.maximum(linalg.diagonal(gram.real), 0) + most
    ridge = jnp.maximum(most / size, by_precision(size, 1e-5, 1e-12))
    unit = gram * lax.rsqrt(size) * lax.rsqrt(size)[:, None]
    unit = jnp.where(linalg.identity(len(index)), 1, unit)
    kept = jnp.repeat(_signal_kept(band) / handsets.margin, depth)
    weights = size * band.shares[:, 0] * kept[:, None]

    wanted, is_first = jnp.repeat(handsets.weights > 0, depth), index % depth == 0
    alone = ((1 - ridge) * weights).sum(-1) * jnp.repeat(disturbance, depth) * wanted
    candidates = wanted & ((alone >= mcs.threshold[0]) | (index == (alone * is_first).argmax()))

    def grow(search: _Search) -> _Search:
        members = search.chosen if search.tried is None else search.tried
        gains = (_gains_with_each(search.swept, members, ridge) * weights[:, None]).sum(-1)
        ready = candidates & ~members & (is_first | jnp.roll(members, 1))
        rates = jnp.where(ready, _sum_rates(handsets, mcs, gains, disturbance, members), -1)
        best = rates.argmax()
        members |= index == best
        better = search.growing & (rates[best] > search.rate)
        swept = _swept(search.swept, best, ridge[best])
        rest = select(better, (members, rates[best]), (search.chosen, search.rate))
        if search.tried is None:
            return _Search(swept, *rest, better & (members.sum() < most), None)
        growing = search.growing & (rates[best] >= 0) & (members.sum() < most)
        return _Search(swept, *rest, growing, members)

    nobody, least = jnp.zeros(len(index), bool), jnp.full((), -0.5, size.dtype)
    # Under a stated error two users may do worse than one, and yet many do better.
    tried = nobody if handsets.measured is None else None
    start = varying_alike(_Search(Split.of(unit), nobody, least, jnp.ones((), bool), tried))
    if current_algebra().batched:  # A test for the end would wait for the host.
        found = lax.fori_loop(0, most, lambda _, search: grow(search), start, unroll=8)
    else:
        found = lax.while_loop(lambda search: search.growing, grow, start)
    return found.chosen.reshape(-1, depth).sum(1, dtype=jnp.int32)


def _signal_kept(band: Band) -> Array:
    """The share of its signal that a handset served alone keeps at its block error's quantile:

    (1 - score sqrt(variance))^2,    for the relative variance of the signal's amplitude
    """
    power, along, measured = abs2(band.h).sum(-1), band.floor, band.handsets.measured
    if band.rows is not None:
        unit = band.h * linalg.safe_rsqrt(power)[..., None]
        shared = len(band.rows) == 1
        pattern, rows = ("urln", band.rows[0, 0]) if shared else ("gfurln", band.rows)
        along = along + abs2(einsum(f"{pattern},gfurn->gfurl", rows, unit.conj())).sum(-1)
    variance = band.mean(band.scale * along).sum(-1) / jnp.maximum(
        2 * band.mean(power).sum(-1), _TINY
    )
    if measured is not None:
        variance = measured.sharing * (variance + measured.along / 2)
    return jnp.maximum(1 - band.handsets.score * safe_sqrt(variance), 0) ** 2


def _gains_with_each(swept: Split, chosen: Array, ridge: Array) -> Array:
    """`(layer, newcomer, tone)`. A gain is 1 over the inverse's diagonal, less the ridge."""
    diagonal = linalg.diagonal(swept.re)
    rest = jnp.maximum(diagonal, ridge)
    member = 1 / jnp.maximum(swept.abs2() / rest - diagonal[:, None], 1)
    return jnp.maximum(jnp.where(chosen[:, None, None], member, rest) - ridge[:, None], 0)


def _sum_rates(
    handsets: Handsets, mcs: Mcs, gains: Array, disturbance: Array, chosen: Array
) -> Array:
    """The weighted sum of rates with each newcomer. `gains` is `(layer, newcomer)`."""
    members = chosen[:, None] | jnp.eye(len(chosen), dtype=bool)
    members, gains = (x.reshape(len(disturbance), -1, len(chosen)) for x in (members, gains))
    each = jax.tree.map(lambda x: x[:, None, None], handsets)
    weights, ranks = members * each.weights, jnp.ones((), gains.dtype)
    if members.shape[1] > 1:
        ranks = jnp.maximum(members.sum(1, keepdims=True), 1).astype(gains.dtype)
        gains *= RANK_LOSS ** (ranks - 1)
    most_rate, lowest = each.most_rate * math.log(2), mcs.threshold[0]
    enough = mcs.gap * jnp.expm1(jnp.minimum(most_rate / ranks, 40))
    top = jnp.clip(HEADROOM * enough, lowest, mcs.threshold[-1])

    def shares(weights: Array) -> Array:
        return weights / jnp.maximum(weights.sum((0, 1)), _TINY)

    saturated = gains * shares(weights) > top
    needed = jnp.where(saturated, top / jnp.maximum(gains, _TINY), 0)
    share = (1 - needed.sum((0, 1))) * shares(jnp.where(saturated, 0, weights))
    noise = 1 / disturbance[:, None, None]
    harmless = 1 - OWN_LEAKAGE * (1 - 1 / ranks)
    leaks = (1 - harmless * (share + needed).sum(1, keepdims=True)) * (1 - noise)
    if each.measured is None:  # All tones may meet one large leak, and more so from few others.
        others = jnp.maximum(chosen.sum(), 1).astype(leaks.dtype)
        leaks *= 1 + each.skewed_score * lax.rsqrt(others)
    else:
        leaks *= FORECAST_LEAKAGE
    sinr = jnp.where(saturated, top, jnp.minimum(share * gains / (leaks + noise), top))
    if sinr.shape[1] > 1:
        inverses = jnp.where(members, 1 / jnp.maximum(sinr, _TINY), 0).sum(1, keepdims=True)
        sinr = ranks / jnp.maximum(inverses, _TINY)
    rates = jnp.minimum(ranks * jnp.log1p(sinr / mcs.gap), most_rate)
    return (weights[:, :1] * jnp.where(sinr >= (1 - 1e-5) * lowest, rates, 0)).sum((0, 1))


def _swept(matrix: Split, layer: Array, least: Array) -> Split:
    """One sweep: the chosen layers' block is minus its inverse, the rest its Schur complement."""
    pivot = 1 / jnp.maximum(matrix.re[layer, layer], least)
    others = (jnp.arange(len(matrix)) != layer)[:, None]
    row, column = matrix[layer].where(others, -1.0) * pivot, matrix[:, layer].where(others, -1.0)
    return matrix.where(others[:, None] & others) - column[:, None] * row

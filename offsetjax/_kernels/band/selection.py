"""Whom to serve: add the user that most raises the weighted sum of rates, until none does.
With a stated error, go on to the end and keep the best set.

A set S is judged by a rough model of regularized zero-forcing, in which each error leaks as a
white one would. With d_k the `disturbance` of `leakage`, and M = min(K, Nt):

    G      = H D^-1 H^H on each tone, with row k of H over sqrt(d_k), and D as in `beams`
    gain_k = mean over the tones of (1 / [(G_SS + M I)^-1]_kk - M) signal_kept_k / margin_k
    SINR_k = share_k gain_k d_k / (1 + (1 - share_k) (d_k - 1))
    rate   = sum_k weight_k ln(1 + SINR_k / gap), over those who reach the lowest MCS

The shares of the budget follow the weights, but nobody takes more than the top MCS needs. A stated
error's leakage, d_k - 1, counts at its upper quantile. One step of the sweep operator
(Gauss-Jordan) for each new user gives the gains for every next set at once.
"""

from typing import NamedTuple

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
from offsetjax._kernels.band import beams, blocks
from offsetjax._kernels.band.scene import Band, Mcs

_TINY = 1e-30


class _Search(NamedTuple):
    swept: Split  # (K, K, tone)
    chosen: Array
    rate: Array
    growing: Array
    tried: Array | None  # the set so far, if the search goes on past its best


def leakage(band: Band) -> Array:
    """`(K,)` 1 + tr(C_k) / Nt: the noise, and the leakage of the budget sent isotropically."""
    spread = 0 if band.rows is None else abs2(band.rows).sum((2, 3)) / band.h.shape[-1]
    return 1 + band.mean(band.scale * (band.floor + spread))


def choose(band: Band, mcs: Mcs) -> Array:
    """`(K,)` booleans, of which at most Nt are true. Nothing here has a derivative."""
    band, mcs = lax.stop_gradient((band, mcs))
    users, most = len(band.weights), min(band.h.shape[1:])
    disturbance = leakage(band)
    multipliers = band.weights / disturbance / jnp.maximum(band.weights.sum(), _TINY)
    metric = beams.metric(band, multipliers, jnp.maximum(multipliers.sum(), _TINY))
    gram = batch_last(beams.gram(band.h * lax.rsqrt(disturbance)[:, None], metric)[0])
    size = jnp.maximum(linalg.diagonal(gram.real), 0) + most
    ridge = jnp.maximum(most / size, by_precision(size, 1e-5, 1e-12))
    unit = jnp.where(linalg.identity(users), 1, gram * lax.rsqrt(size) * lax.rsqrt(size)[:, None])
    kept = _signal_kept(band) / band.margin
    weights = size * band.carried / jnp.maximum(band.carried.sum(), 1) * kept[:, None]

    alone = ((1 - ridge) * weights).sum(-1) * disturbance * (band.weights > 0)
    candidates = (alone >= mcs.threshold[0]) | (jnp.arange(users) == alone.argmax())
    candidates &= band.weights > 0

    def grow(search: _Search) -> _Search:
        members = search.chosen if search.tried is None else search.tried
        gains = (_gains_with_each(search.swept, members, ridge) * weights[:, None]).sum(-1)
        rates = jnp.where(
            candidates & ~members, _sum_rates(band, mcs, gains, disturbance, members), -1
        )
        best = rates.argmax()
        members |= jnp.arange(users) == best
        better = search.growing & (rates[best] > search.rate)
        swept = _swept(search.swept, best, ridge[best])
        rest = select(better, (members, rates[best]), (search.chosen, search.rate))
        if search.tried is None:
            return _Search(swept, *rest, better & (members.sum() < most), None)
        growing = search.growing & (rates[best] >= 0) & (members.sum() < most)
        return _Search(swept, *rest, growing, members)

    nobody, least = jnp.zeros(users, bool), jnp.full((), -0.5, size.dtype)
    # Under a stated error two users may do worse than one, and yet many do better.
    tried = nobody if band.measured is None else None
    start = varying_alike(_Search(Split.of(unit), nobody, least, jnp.ones((), bool), tried))
    if current_algebra().batched:  # A test for the end would wait for the host.
        return lax.fori_loop(0, most, lambda _, search: grow(search), start, unroll=8).chosen
    return lax.while_loop(lambda search: search.growing, grow, start).chosen


def _signal_kept(band: Band) -> Array:
    """The share of its signal that a user served alone keeps at its block error's quantile:

    (1 - score sqrt(variance))^2,    for the relative variance of the signal's amplitude
    """
    power = abs2(band.h).sum(-1)
    along = band.floor
    if band.rows is not None:
        unit = band.h * linalg.safe_rsqrt(power)[..., None]
        pattern, rows = ("kln", band.rows[0]) if len(band.rows) == 1 else ("fkln", band.rows)
        along = along + abs2(einsum(f"{pattern},fkn->fkl", rows, unit.conj())).sum(-1)
    variance = band.mean(band.scale * along) / jnp.maximum(2 * band.mean(power), _TINY)
    if band.measured is not None:
        variance = band.measured.sharing * (variance + band.measured.along / 2)
    return jnp.maximum(1 - blocks.score(band.block_error) * safe_sqrt(variance), 0) ** 2


def _gains_with_each(swept: Split, chosen: Array, ridge: Array) -> Array:
    """`(user, newcomer, tone)`. A gain is 1 over the inverse's diagonal, less the ridge."""
    diagonal = linalg.diagonal(swept.re)
    rest = jnp.maximum(diagonal, ridge)
    member = 1 / jnp.maximum(swept.abs2() / rest - diagonal[:, None], 1)
    return jnp.maximum(jnp.where(chosen[:, None, None], member, rest) - ridge[:, None], 0)


def _sum_rates(band: Band, mcs: Mcs, gains: Array, disturbance: Array, chosen: Array) -> Array:
    """The weighted sum of rates with each newcomer. `gains` is `(user, newcomer)`."""
    weights = (chosen[:, None] | jnp.eye(len(chosen), dtype=bool)) * band.weights[:, None]
    lowest, top = mcs.threshold[0], mcs.threshold[-1]

    def shares(weights: Array) -> Array:
        return weights / jnp.maximum(weights.sum(0), _TINY)

    saturated = gains * shares(weights) > top
    left = 1 - jnp.where(saturated, top / jnp.maximum(gains, _TINY), 0).sum(0)
    share = left * shares(jnp.where(saturated, 0, weights))
    # A user's own power does not leak to it.
    leaks = (1 - share) * (1 - 1 / disturbance[:, None])
    if band.measured is None:  # All tones may meet one large leak, and more so from few others.
        others = jnp.maximum(chosen.sum(), 1).astype(leaks.dtype)
        leaks *= 1 + blocks.skewed_score(band.block_error)[:, None] * lax.rsqrt(others)
    sinr = share * gains / (leaks + 1 / disturbance[:, None])
    sinr = jnp.where(saturated, top, jnp.minimum(sinr, top))
    return (weights * jnp.where(sinr >= lowest, jnp.log1p(sinr / mcs.gap), 0)).sum(0)


def _swept(matrix: Split, user: Array, least: Array) -> Split:
    """One sweep: the chosen users' block is minus its inverse, the rest its Schur complement."""
    pivot = 1 / jnp.maximum(matrix.re[user, user], least)
    others = (jnp.arange(len(matrix)) != user)[:, None]
    row, column = matrix[user].where(others, -1.0) * pivot, matrix[:, user].where(others, -1.0)
    return matrix.where(others[:, None] & others) - column[:, None] * row

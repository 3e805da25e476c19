"""From a band to its plan: choose users, find their powers on a sample of the tones, make the beams
of all tones, and give each user the fastest MCS that those beams assure it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.iteration import by_precision
from offsetjax._kernels.algebra.linalg import matvec
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.band import beams, blocks, powers, selection
from offsetjax._kernels.band.powers import Loading
from offsetjax._kernels.band.scene import Band, Mcs
from offsetjax._kernels.power import antenna_limits
from offsetjax._problem.band import (
    LAST_LOADINGS,
    LEAST_GAIN,
    LIMITED_ROUNDS,
    POWER_STEPS,
    ROUNDS,
)

_TINY = 1e-30


class Plan(NamedTuple):
    beams: Array  # (tone, Nt, K) of unit length
    power: Array  # (K,)
    mcs: Array  # (K,) -1 if unserved
    finite: Array  # ()


class _Round(NamedTuple):
    loading: Loading
    prices: Array  # (groups,)


def plan(band: Band, mcs: Mcs) -> Plan:
    users, antennas = band.h.shape[1:]
    chosen = selection.choose(band.on_tones(band.sample()), mcs)
    if users <= antennas:
        return _for_chosen(band, mcs, chosen)
    kept = jnp.argsort(~chosen)[:antennas]
    found = _for_chosen(band.of_users(kept), mcs, chosen[kept])
    return Plan(
        jnp.zeros_like(band.h.mT).at[..., kept].set(found.beams),
        jnp.zeros_like(band.weights).at[kept].set(found.power),
        jnp.full(users, -1, found.mcs.dtype).at[kept].set(found.mcs),
        found.finite,
    )


def _for_chosen(band: Band, mcs: Mcs, chosen: Array) -> Plan:
    sampled = band.on_tones(band.sample())
    weights = jnp.where(chosen, band.weights, 0)
    start = weights, weights / selection.leakage(sampled)
    loading = Loading(*(x / jnp.maximum(x.sum(), _TINY) for x in start))
    # A sample of the tones would not show which antennas are nearest their limits.
    rounds, searched = (ROUNDS, sampled) if band.limits is None else (LIMITED_ROUNDS, band)
    prices = jnp.ones(1, weights.dtype)
    if band.limits is not None:  # Else one tight limit would at once drop most of the users.
        prices = jnp.sqrt(jnp.maximum(_tightness(band) / len(band.limits), 1))

    def improve(_: Array, state: _Round) -> _Round:
        rows = _beams(sampled, searched.h, state)
        loading, loads = _loaded(
            searched, mcs, rows, blocks.links(searched, rows), state, POWER_STEPS
        )
        if band.limits is None:
            return _Round(loading, state.prices)
        sent = matvec(loads, loading.power)[:, None]
        prices = antenna_limits.next_prices(state.prices[:, None], sent, _tightness(band)[:, None])
        return _Round(loading, jnp.where(sent.sum() > 0, prices[:, 0], 1))

    state = lax.fori_loop(0, rounds, improve, varying_alike((_Round(loading, prices), band))[0])
    rows = _beams(sampled, band.h, state)
    links = blocks.links(band, rows)

    def settle(_: Array, loading: Loading) -> Loading:
        return _loaded(band, mcs, rows, links, _Round(loading, state.prices), 1)[0]

    power = lax.fori_loop(0, LAST_LOADINGS, settle, state.loading).power
    power *= 1 - by_precision(weights, 1e-4, 1e-10)

    judged_band, judged, links, table = lax.stop_gradient((band, power, links, mcs))
    tones = blocks.on_tones(judged_band, links, judged)
    assured = blocks.assured(judged_band, tones, judged, table.beta[None])
    rates = jnp.where((assured >= table.threshold) & (judged > 0)[:, None], table.efficiency, 0)
    index = jnp.where(rates.max(1) > 0, rates.argmax(1), -1).astype(jnp.int32)
    return Plan(rows.mT, jnp.where(index >= 0, power, 0), index, jnp.isfinite(assured).all())


def _beams(sampled: Band, h: Array, state: _Round) -> Array:
    prices = jnp.repeat(state.prices, h.shape[-1] // len(state.prices))
    multipliers = state.loading.multipliers
    return beams.beams(h, multipliers, beams.metric(sampled, multipliers, prices))


def _loaded(
    band: Band, mcs: Mcs, rows: Array, links: blocks.Links, state: _Round, steps: int
) -> tuple[Loading, Array]:
    """The next powers, and what a unit of each puts on each group of antennas."""
    power = state.loading.power
    tones = blocks.on_tones(band, links, power)
    usual = band.mean(power * tones.signal / tones.disturbance)
    nearest = jnp.maximum((mcs.threshold <= usual[:, None]).sum(1) - 1, 0)
    assured = blocks.assured(band, tones, power, mcs.beta[nearest, None])[:, 0]
    # In SINR_k = gain_k p_k / (1 + sum_j coupling_kj p_j), the coupling is the tones' mean, and
    # the gains make it the assured effective SINR at the present powers.
    coupling = band.mean(links.gains + links.leaks) * ~jnp.eye(len(power), dtype=bool)
    gains = assured * (1 + matvec(coupling, power)) / jnp.where(power > 0, power, 1)

    loads = band.mean(abs2(rows)).reshape(len(power), len(state.prices), -1).sum(-1).T
    usage = loads.sum(0, keepdims=True)
    if band.limits is not None:
        usage = jnp.concatenate([usage, loads * _tightness(band)[:, None]])
    prices = jnp.maximum(matvec(loads.T, state.prices), LEAST_GAIN)
    model = powers.Model(jnp.maximum(gains, LEAST_GAIN * mcs.threshold[0]), coupling, prices, usage)
    return powers.load(band, mcs, model, state.loading, steps), loads


def _tightness(band: Band) -> Array:
    """The budget over each limit, but at least 1. It is 0 for a group that is off."""
    assert band.limits is not None
    return jnp.where(band.limits > 0, 1 / jnp.clip(band.limits, _TINY, 1), 0)

"""From a band to its plan: choose handsets and their ranks, find their powers on a sample of the
groups, make the beams of all groups, and give each the fastest MCS that those beams assure it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.iteration import by_precision
from offsetjax._kernels.algebra.linalg import matvec
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.band import beams, blocks, groups, powers, selection
from offsetjax._kernels.band.layers import Layers
from offsetjax._kernels.band.links import Links, links
from offsetjax._kernels.band.powers import Loading
from offsetjax._kernels.band.scene import Band, Mcs
from offsetjax._kernels.power import antenna_limits
from offsetjax._problem.band import Frame
from offsetjax._problem.band_constants import (
    LAST_LOADINGS,
    LEAST_GAIN,
    LIMITED_ROUNDS,
    PASSES,
    POWER_STEPS,
    ROUNDS,
)

_TINY = 1e-30


class Plan(NamedTuple):
    """All but the first and the last are `(U,)`."""

    beams: Array  # (group, Nt, U R). A handset's layers are its first columns, of unit norm in all
    power: Array
    fill: Array  # the share of the band on which a handset has beams
    ranks: Array
    mcs: Array  # -1 if unserved
    finite: Array  # ()


class _Round(NamedTuple):
    loading: Loading
    prices: Array  # of each run of antennas


class _Stage(NamedTuple):
    """What stays while the powers change."""

    band: Band
    layers: Layers
    links: Links
    loads: Array  # (run of antennas, U) for a unit of each power
    places: groups.Places | None


def plan(band: Band, mcs: Mcs, frame: Frame) -> Plan:
    """`band` has each tone as a group of its own."""
    handsets, receive = band.h.shape[2:4]
    ranks = selection.choose(band.on_groups(groups.sample(band)), mcs, frame.most_layers)
    if handsets <= frame.most_layers:
        return _for_chosen(band, mcs, frame, ranks)
    kept = jnp.argsort(ranks == 0)[: frame.most_layers]
    found = _for_chosen(band.of_handsets(kept), mcs, frame, ranks[kept])
    columns = (kept[:, None] * receive + jnp.arange(receive)).ravel()
    every = jnp.zeros((*found.beams.shape[:2], handsets * receive), found.beams.dtype)
    return Plan(
        every.at[..., columns].set(found.beams),
        *(jnp.zeros(handsets, x.dtype).at[kept].set(x) for x in found[1:4]),
        jnp.full(handsets, -1, found.mcs.dtype).at[kept].set(found.mcs),
        found.finite,
    )  # type: ignore[call-arg]


def _for_chosen(band: Band, mcs: Mcs, frame: Frame, ranks: Array) -> Plan:
    layers = Layers.of(ranks, frame.most_layers, frame.receive_antennas)
    band, places = groups.grouped(band, frame)
    sampled = band.on_groups(groups.sample(band))
    weights = band.handsets.weights * ranks.astype(band.scale.dtype)
    start = weights, weights / selection.leakage(sampled)
    loading = Loading(*(x / jnp.maximum(x.sum(), _TINY) for x in start))
    prices = jnp.ones(1, weights.dtype)
    if band.limits is not None:  # Else one tight limit would at once drop most of the handsets.
        prices = jnp.sqrt(jnp.maximum(_tightness(band) / len(band.limits), 1))

    def point(state: _Round, whole: bool, passes: int) -> tuple[Array, _Stage]:
        part, (power, multipliers) = band if whole else sampled, state.loading
        by_antenna = jnp.repeat(state.prices, band.h.shape[-1] // len(prices))
        metric = beams.metric(sampled, multipliers, by_antenna)
        rows = beams.beams(groups.anchors(part, frame), layers, state.loading, metric, passes)
        loads = (abs2(rows) * part.shares.sum(1)[:, None, None]).sum(0)
        loads = layers.summed(loads.reshape(len(loads), len(prices), -1).sum(-1).T)
        found = links(part, layers, rows, power)
        return rows, _Stage(part, layers, found, loads, places if whole else None)

    def improve(_: Array, state: _Round) -> _Round:
        if band.limits is None:
            return _with_new_powers(point(state, False, PASSES)[1], mcs, state, POWER_STEPS)
        # A sample would not show which antennas are nearest their limits.
        stage = point(state, True, frame.last_passes)[1]
        loading = _with_new_powers(stage, mcs, state, POWER_STEPS).loading
        sent = matvec(stage.loads, loading.power)[:, None]
        prices = antenna_limits.next_prices(state.prices[:, None], sent, _tightness(band)[:, None])
        return _Round(loading, jnp.where(sent.sum() > 0, prices[:, 0], 1))

    rounds = ROUNDS if band.limits is None else LIMITED_ROUNDS
    state = lax.fori_loop(0, rounds, improve, varying_alike((_Round(loading, prices), band))[0])
    rows, stage = point(state, True, frame.last_passes)
    state = lax.fori_loop(0, LAST_LOADINGS, lambda _, x: _with_new_powers(stage, mcs, x, 1), state)
    power = state.loading.power * (1 - by_precision(weights, 1e-4, 1e-10))
    index, finite = _fastest(*lax.stop_gradient((stage, mcs, power)))
    columns = _by_handset(rows, layers, frame.receive_antennas).mT
    return Plan(columns, jnp.where(index >= 0, power, 0), stage.loads.sum(0), ranks, index, finite)


def _with_new_powers(stage: _Stage, mcs: Mcs, state: _Round, steps: int) -> _Round:
    (band, layers, found, loads, places), power = stage, state.loading.power
    coded = blocks.at_powers(band, layers, found, power, mcs, places)
    assured = blocks.assured(coded, mcs, coded.usual[:, None])[:, 0]
    # In SINR_k = gain_k p_k / (1 + sum_j coupling_kj p_j), the coupling is the tones' mean, and
    # the gains make it the assured effective SINR at the present powers.
    coupling = layers.mean(band.mean(found.gains + found.leaks), 0)
    coupling *= ~jnp.eye(len(power), dtype=bool)
    gains = assured * (1 + matvec(coupling, power)) / jnp.where(power > 0, power, 1)

    usage = loads.sum(0, keepdims=True)
    if band.limits is not None:
        usage = jnp.concatenate([usage, loads * _tightness(band)[:, None]])
    ranks = layers.ranks.astype(power.dtype)
    allowed = mcs.allowed(band.handsets.most_rate, ranks)
    model = powers.Model(
        band.handsets.weights * ranks,
        jnp.where(allowed, mcs.threshold, 0).max(1),
        jnp.maximum(gains, LEAST_GAIN * mcs.threshold[0]),
        coupling,
        jnp.maximum(matvec(loads.T, state.prices), LEAST_GAIN),
        usage,
    )
    return _Round(powers.load(mcs, model, state.loading, steps), state.prices)


def _fastest(stage: _Stage, mcs: Mcs, power: Array) -> tuple[Array, Array]:
    """Each handset's MCS, and whether all numbers stayed in range."""
    band, layers, found, _, places = stage
    every = jnp.broadcast_to(jnp.arange(len(mcs.beta)), (len(power), len(mcs.beta)))
    assured = blocks.assured(blocks.at_powers(band, layers, found, power, mcs, places), mcs, every)
    allowed = mcs.allowed(band.handsets.most_rate, layers.ranks.astype(power.dtype))
    rates = jnp.where(
        (assured >= mcs.threshold) & allowed & (power > 0)[:, None], mcs.efficiency, 0
    )
    index = jnp.where(rates.max(1) > 0, rates.argmax(1), -1).astype(jnp.int32)
    return index, jnp.isfinite(assured).all()


def _by_handset(rows: Array, layers: Layers, receive: int) -> Array:
    """From `(group, S, Nt)` to a row for each antenna of each handset."""
    if layers.owner is None:
        return rows
    order = jnp.arange(receive)
    index = (jnp.cumsum(layers.ranks) - layers.ranks)[:, None] + order
    used = (order < layers.ranks[:, None]).reshape(-1, 1)
    return jnp.where(used, jnp.take(rows, index.ravel(), 1, mode="clip"), 0)


def _tightness(band: Band) -> Array:
    """The budget over each limit, but at least 1. It is 0 for antennas that are off."""
    assert band.limits is not None
    return jnp.where(band.limits > 0, 1 / jnp.clip(band.limits, _TINY, 1), 0)

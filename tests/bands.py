"""Bands in one shape, and a float64 judge that shares nothing with the engine."""

import jax
import numpy as np
from scipy.special import logsumexp
from support import on_host

import offsetjax as oj

BANDS, TONES, USERS, ANTENNAS = BAND = (8, 20, 4, 8)
TABLE = oj.McsTable.nr(2)
_FOR_USERS = {
    "block_error": 0.1,
    "weights": 1.0,
    "margin_db": 0.0,
    "active": True,
    "max_rate": np.inf,
}
_ON_TONES = {"noise_power": 1.0, "error_variance": 0.01}


def arguments(h, total_power=10.0, **given):
    """At their full shapes, so that every test of one shape reuses one program."""
    handsets = h.shape[-2] // (given.get("receive_antennas") or 1)
    shapes = dict.fromkeys(_FOR_USERS, (*h.shape[:-3], handsets))
    shapes |= dict.fromkeys(_ON_TONES, h.shape[:-1]) | {"total_power": h.shape[:-3]}
    given = _FOR_USERS | _ON_TONES | {"total_power": total_power} | given
    return {
        name: np.broadcast_to(x, shapes[name]) if name in shapes else x
        for name, x in given.items()
        if x is not None
    }


def planned(h, **given):
    return on_host(oj.precode_band(h, **arguments(h, **given)))


def margins(h, plan, noise_power=1.0):
    heard = abs(np.asarray(h, complex) @ np.asarray(plan.w, complex)) ** 2
    own = np.diagonal(heard, axis1=-2, axis2=-1)
    others = heard.sum(-1, where=~np.eye(heard.shape[-1], dtype=bool))
    beta = np.asarray(plan.beta, float)
    ratios = own / (others + noise_power) / beta[..., None, :]
    effective = -beta * logsumexp(-ratios, -2, 1 / ratios.shape[-2])
    decibels = 10 * np.log10(np.maximum(effective, 1e-30))
    return np.where(plan.served, decibels - plan.threshold_db, -np.inf)


def handset_margins(h, plan, noise_power=1.0):
    """For one band without guards: lay SINRs out as a codeword is, and cut them up."""
    handsets = len(plan.served)
    gains = h.astype(complex) @ plan.w[np.arange(len(h)) * len(plan.w) // len(h)] / noise_power**0.5
    found = np.full(handsets, -np.inf)
    for u in np.flatnonzero(plan.served):
        own = gains.reshape(len(h), handsets, -1, gains.shape[-1])[:, u]
        errors = np.linalg.inv(np.eye(gains.shape[-1]) + own.conj().mT @ own)
        sinr = 1 / errors.diagonal(0, 1, 2).real[:, u * own.shape[1] :][:, : plan.layers[u]] - 1
        blocks, symbols = (1, 1) if plan.symbols is None else (plan.code_blocks[u], plan.symbols)
        pieces = np.tile(sinr.repeat(blocks, 0), (symbols, 1)).reshape(blocks, -1)
        worst = logsumexp(-pieces / plan.beta[u], 1, 1 / pieces.shape[1]).max()
        found[u] = 10 * np.log10(max(-plan.beta[u] * worst, 1e-30)) - plan.threshold_db[u]
    return found


def each_band(plan):
    return [jax.tree.map(lambda x, band=band: x[band], plan) for band in range(len(plan.w))]


def fine_table(step=0.1):
    """Shannon's rates, in steps too small to hide a wrong margin."""
    threshold_db = np.arange(-10, 45, step)
    sinr = 10 ** (threshold_db / 10)
    beta = np.maximum(sinr / 2.5, 1.4)
    return oj.McsTable(efficiency=np.log2(1 + sinr), threshold_db=threshold_db, beta=beta)


def assert_alike(found, expected, tolerance):
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_array_equal(found.served, expected.served)
    np.testing.assert_array_equal(found.layers, expected.layers)
    same = found.mcs == expected.mcs
    np.testing.assert_array_equal(found.bits[same], expected.bits[same])
    # A block that lies on a threshold may fall to either side.
    assert abs(found.mcs - expected.mcs).max() <= 1 and same.mean() >= 0.9
    scale = abs(expected.w).max((1, 2, 3), keepdims=True) + 1e-30
    np.testing.assert_allclose(found.w / scale, expected.w / scale, atol=tolerance)

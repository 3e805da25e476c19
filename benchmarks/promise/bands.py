"""Hard realizations widened to bands, and what is wrong with a plan for them, in float64."""

from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp

import offsetjax as oj

_ON_TONES = ("noise_power", "error_variance", "error_nmse_db", "error_factor", "error_covariance")


def widened(rng: np.random.Generator, given: dict[str, Any]) -> dict[str, Any]:
    """Rays turn from tone to tone, and half the bands fade by up to 30 dB. Some have a guard.

    Handsets take the rows in turn, and an odd one out is dropped.
    """
    size, users, antennas = given["h"].shape
    # With more than 16 tones, the design chooses on a sample of them.
    tones = 18 if users == 3 else 7 if "tone_group" in given else 2
    turns = rng.normal(0, 0.1, (size, tones, 1, 1)) * np.arange(antennas)
    fades = 10 ** (
        rng.uniform(-1.5, 0, (size, tones, users, 1)) * (rng.random((size, 1, 1, 1)) < 0.5)
    )
    fades[::10, 0] = 0
    h = (given["h"][:, None] * fades * np.exp(1j * turns)).astype("c8")
    receive = min(given.get("receive_antennas", 1), users)
    # The nearly parallel pair, the first and the last, falls to one handset or to two.
    rows = np.roll(np.arange(users), rng.integers(2) * (receive > 1))[: users // receive * receive]
    on_tones = {name: given[name][:, None, rows] for name in _ON_TONES if name in given}
    each = {name: given[name][:, rows[::receive]] for name in ("active", "weights")}
    return given | on_tones | each | {"h": h[:, :, rows], "receive_antennas": receive}


def band_faults(given: dict[str, Any], result: oj.BandPlan) -> dict[str, np.ndarray]:
    p, receive = jax.tree.map(np.asarray, result), given["receive_antennas"]
    h, served = given["h"].astype(complex), p.served
    w = p.w[:, np.arange(h.shape[1]) // given.get("tone_group", 1)].astype(complex)
    carried = h.any((2, 3))
    shares = carried / carried.sum(1, keepdims=True)
    sent = np.einsum("bf,bfnk->bnk", shares, abs(w) ** 2)
    by_layer = sent.sum(1).reshape(*served.shape, receive)

    sinr = _layer_sinr(h @ w / np.sqrt(given["noise_power"].astype(float))[..., None], receive)
    used = np.arange(receive) < p.layers[..., None]
    weights = (
        _code_blocks(carried, p)[..., None]
        * used[:, None]
        / np.maximum(p.layers, 1)[:, None, :, None]
    )
    exponents = np.broadcast_to(-sinr / p.beta[:, None, :, None], weights.shape)
    effective = -p.beta * logsumexp(exponents, (2, 4), weights).max(0)
    leaves = [x.reshape(len(h), -1) for x in jax.tree.leaves(p)]
    return {
        "block": (served & ~(effective >= 10 ** (p.threshold_db.astype(float) / 10))).any(1),
        "total power": sent.sum((1, 2)) > given["total_power"],
        "antenna power": (sent.sum(2) > given.get("antenna_power", np.inf)).any(1),
        "stated power": (abs(by_layer.sum(2) - p.power) > 0.01 * p.power).any(1),
        "layers": ((by_layer > 0) != used).any((1, 2)) | (p.layers.sum(1) > h.shape[-1]),
        "served": (served != (p.mcs >= 0)).any(1) | (~p.ok & (served.any(1) | w.any((1, 2, 3)))),
        "left out": (p.status == oj.Status.OK) & (given["active"] & ~served).any(1),
        "NaN": np.any([np.isnan(x).any(1) for x in leaves], axis=0),
    }


def _layer_sinr(gains: np.ndarray, receive: int) -> np.ndarray:
    """`(band, tone, handset, layer)` behind IRC receivers, for a noise of 1."""
    sinr = np.empty(gains.shape[:-1])
    for k in range(gains.shape[-1]):
        received = gains[..., k - k % receive :, :][..., :receive, :]
        others, own = np.delete(received, k, -1), received[..., [k]]
        # A factor of I + others others^H, which does not square the condition number.
        identity = np.broadcast_to(np.eye(receive), (*received.shape[:-1], receive))
        factor = np.linalg.qr(np.concatenate([others, identity], -1).conj().mT, "r")
        sinr[..., k] = np.sum(abs(np.linalg.solve(factor.conj().mT, own)) ** 2, (-2, -1))
    return sinr.reshape(*sinr.shape[:2], -1, receive)


def _code_blocks(carried: np.ndarray, p: oj.BandPlan) -> np.ndarray:
    """`(code block, band, tone, handset)`: its share on each tone. The last ones repeat."""
    blocks, symbols = np.ones_like(p.layers), 1
    if p.code_blocks is not None:
        blocks, symbols = np.maximum(p.code_blocks, 1), p.symbols[:, None]
    index = np.minimum(np.arange(blocks.max())[:, None, None], blocks - 1)
    count, place = carried.sum(1)[:, None, None], (carried.cumsum(1) - 1)[..., None]
    edges = [(x * symbols / blocks)[:, :, None] for x in (index, index + 1)]
    start, end = (x // 1 + np.clip(x % 1 * count - place, 0, 1) for x in edges)
    filled = (end - start) * carried[..., None]
    return np.asarray(filled / filled.sum(2, keepdims=True))

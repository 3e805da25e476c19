"""Hard realizations widened to bands, and what is wrong with a plan for them, in float64."""

from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp

import offsetjax as oj

_ON_TONES = ("noise_power", "error_variance", "error_nmse_db", "error_factor", "error_covariance")


def widened(rng: np.random.Generator, given: dict[str, Any]) -> dict[str, Any]:
    """Rays turn from tone to tone, and half the bands fade by up to 30 dB. Some have a guard."""
    size, users, antennas = given["h"].shape
    # With more than 16 tones, the design chooses on a sample of them.
    tones = 18 if users == 3 else 2
    turns = rng.normal(0, 0.1, (size, tones, 1, 1)) * np.arange(antennas)
    fades = 10 ** (
        rng.uniform(-1.5, 0, (size, tones, users, 1)) * (rng.random((size, 1, 1, 1)) < 0.5)
    )
    fades[::10, 0] = 0
    h = (given["h"][:, None] * fades * np.exp(1j * turns)).astype("c8")
    return given | {name: given[name][:, None] for name in _ON_TONES if name in given} | {"h": h}


def band_faults(given: dict[str, Any], result: oj.BandPlan) -> dict[str, np.ndarray]:
    p = jax.tree.map(np.asarray, result)
    h, w, served = given["h"].astype(complex), p.w.astype(complex), p.served
    carried = h.any((2, 3))
    shares = carried / carried.sum(1, keepdims=True)
    sent = np.einsum("bf,bfnk->bnk", shares, abs(w) ** 2)

    heard = abs(h @ w) ** 2
    others = heard.sum(-1, where=~np.eye(heard.shape[-1], dtype=bool))
    sinr = heard.diagonal(0, 2, 3) / (others + given["noise_power"])
    effective = -p.beta * logsumexp(-sinr / p.beta[:, None], 1, shares[..., None])
    leaves = [x.reshape(len(h), -1) for x in jax.tree.leaves(p)]
    return {
        "block": (served & ~(effective >= 10 ** (p.threshold_db.astype(float) / 10))).any(1),
        "total power": sent.sum((1, 2)) > given["total_power"],
        "antenna power": (sent.sum(2) > given.get("antenna_power", np.inf)).any(1),
        "stated power": (abs(sent.sum(1) - p.power) > 0.01 * p.power).any(1),
        "served": (served != (p.mcs >= 0)).any(1) | (~p.ok & (served.any(1) | w.any((1, 2, 3)))),
        "left out": (p.status == oj.Status.OK) & (given["active"] & ~served).any(1),
        "NaN": np.any([np.isnan(x).any(1) for x in leaves], axis=0),
    }

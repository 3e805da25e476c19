"""What is wrong with a result that is marked `OK` or `PARTIAL`, judged in float64 from its `w`."""

from typing import Any

import jax
import numpy as np
from scipy.special import ndtr, ndtri

import offsetjax as oj

# What the status OK lets mean - offset * deviation fall short by: the larger of the two.
_DEVIATION_SHARE, _SIGNAL_SHARE = 0.01, 1e-4


def faults(given: dict[str, Any], result: oj.Precoder) -> dict[str, np.ndarray]:
    """For each kind of fault, the realizations that have it. `given` are the design's arguments."""
    p = jax.tree.map(np.asarray, result)
    h, w, served = given["h"].astype(complex), p.w.astype(complex), p.served
    target = 10 ** (given["sinr_db"].astype(float) / 10) if p.sinr is None else p.sinr.astype(float)
    target, error = np.where(served, target, 1), _error(given, h)
    noise, sent = given["noise_power"].astype(float), abs(w) ** 2

    mean, deviation, signal = _moments(h, w, target, noise, error, given.get("loading"))
    allowed = np.maximum(_DEVIATION_SHARE * deviation, _SIGNAL_SHARE * signal)
    leaves = [x.reshape(len(h), -1) for x in jax.tree.leaves(p)]
    left_out = (given.get("active", True) & ~served).any(1)
    found = {
        "constraint": (served & ~(mean - p.offset * deviation >= -allowed)).any(1),
        "least offset": (served & (p.offset < _least_offset(given))).any(1),
        "total power": sent.sum((1, 2)) > given.get("total_power", np.inf),
        "antenna power": (sent.sum(2) > given.get("antenna_power", np.inf)).any(1),
        "stated power": (abs(sent.sum(1) - p.power) > 0.01 * p.power).any(1),
        "served": ~p.ok & (served.any(1) | w.any((1, 2))),
        "left out": (p.status == oj.Status.OK) & left_out,
        "NaN": np.any([np.isnan(x).any(1) for x in leaves], axis=0),
    }
    if limit := _promised_outage(given):
        outage = _outage(h, w, target, noise, error)
        found["outage"] = (served & (outage > ndtr(ndtri(limit) + _DEVIATION_SHARE))).any(1)
    return found


def _outage_model(given: dict[str, Any]) -> str | None:
    """Stated here afresh, so that a wrong default in the package cannot excuse itself."""
    if "outage" not in given:
        return None
    by_default = "gaussian" if given.get("loading") == "simplified" else "exact"
    return given.get("outage_model", by_default)


def _least_offset(given: dict[str, Any]) -> float:
    if _outage_model(given) == "cantelli":
        return 0.9999 * (1 / given["outage"] - 1) ** 0.5
    if _outage_model(given) == "gaussian":
        return -0.9999 * ndtri(given["outage"])
    return given.get("min_offset", -np.inf)


def _promised_outage(given: dict[str, Any]) -> float | None:
    return given["outage"] if _outage_model(given) == "exact" else given.get("max_outage")


def _error(given: dict[str, Any], h: np.ndarray) -> dict[str, np.ndarray]:
    """As a variance, and perhaps a factor."""
    if "error_covariance" in given:
        values, vectors = np.linalg.eigh(given["error_covariance"].astype(complex))
        factor = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]).conj().mT
        return {"error_variance": np.zeros(h.shape[:2]), "error_factor": factor}
    if "error_nmse_db" in given:
        nmse = 10 ** (given["error_nmse_db"].astype(float) / 10)
        return {"error_variance": nmse * np.mean(abs(h) ** 2, -1)}
    names = {"error_variance": float, "error_factor": complex}
    return {name: given[name].astype(kind) for name, kind in names.items() if name in given}


def _moments(
    h: np.ndarray, w: np.ndarray, target: np.ndarray, noise: np.ndarray, error: Any, loading: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the deviation and the signal term of signal / target - interference - noise."""
    eye, gains = np.eye(h.shape[1]), h @ w
    cross = error["error_variance"][..., None, None] * (w.conj().mT @ w)[:, None]
    if "error_factor" in error:
        seen = error["error_factor"] @ w[:, None]
        cross = cross + seen.conj().mT @ seen
    cross = cross * eye if loading == "simplified" else cross
    signs = eye / target[..., None] - (1 - eye)
    mean = (signs * (abs(gains) ** 2 + cross.diagonal(0, 2, 3).real)).sum(-1) - noise
    square = 2 * np.einsum("bki,bkij,bkj->bk", signs * gains, cross, signs * gains.conj()).real
    square += np.einsum("bki,bkij,bkj->bk", signs, abs(cross) ** 2, signs)
    return mean, np.sqrt(np.maximum(square, 0)), abs(gains.diagonal(0, 1, 2)) ** 2 / target


def _outage(
    h: np.ndarray, w: np.ndarray, target: np.ndarray, noise: np.ndarray, error: Any
) -> np.ndarray:
    """By the engine's own judge in complex128, which the tests hold against quadrature.

    It runs on the CPU, so that no other device is its own judge.
    """
    sinr_db = np.clip(10 * np.log10(target), -100, 100)
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        return np.asarray(oj.outage_probability(h, w, sinr_db=sinr_db, noise_power=noise, **error))

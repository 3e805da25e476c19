"""The error from samples, one user at a time."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from offsetjax._problem import checks
from offsetjax._result import LearntError

_FOLDS, _SAMPLING_MARGIN, _FEW_SAMPLES = 4, 2.5, 8


def learn_error(
    estimates: ArrayLike, outcomes: ArrayLike, *, rank: int | None = None
) -> LearntError[np.ndarray]:
    """Learn each user's gain and error covariance, with cross-validated variances.

    Takes the arguments of `offsetjax.learn_error`, and computes in float64 by singular value
    decompositions. The factors agree with the engine's up to the phase of each row.
    """
    estimates, outcomes, rank = checks.check_samples(estimates, outcomes, rank)
    known, true = (np.asarray(x, complex).swapaxes(-2, -3) for x in (estimates, outcomes))
    shape, antennas = known.shape[:-2], known.shape[-1]
    gain, variance = np.zeros(shape, complex), np.zeros(shape)
    factor = np.zeros((*shape, rank, antennas), complex)
    for user in np.ndindex(shape):
        pair = np.array([known[user], true[user]])
        before, after = pair[:, (np.isfinite(pair).all(2) & pair.any(2)).all(0)]
        if not len(before):
            continue
        gain[user] = np.vdot(before, after) / _energy(before)
        residuals = after - gain[user] * before
        if len(before) == 1:
            variance[user] = max(_energy(residuals), _energy(after - before) / antennas)
        elif residuals.any():
            variance[user], rows = _cross_validated(residuals, before, rank)
            factor[user][: len(rows)] = rows
    return LearntError(gain, variance, factor)


def _cross_validated(residuals: np.ndarray, estimates: np.ndarray, rank: int) -> tuple[float, Any]:
    count, antennas = residuals.shape
    edges = count * np.arange(_FOLDS + 1) // _FOLDS
    tested_rank = min(count - np.diff(edges).max(), rank)
    energies, outside_energy, overlap, channel_energy = np.zeros(tested_rank), 0.0, 0.0, 0.0
    for start, stop in itertools.pairwise(edges):
        fold_vectors = _directions(np.delete(residuals, slice(start, stop), 0))[:tested_rank]
        projector = np.eye(antennas) - fold_vectors.conj().T @ fold_vectors
        outside, channels = residuals[start:stop] @ projector, estimates[start:stop] @ projector
        energies += np.sum(abs(residuals[start:stop] @ fold_vectors.conj().T) ** 2, axis=0)
        outside_energy += _energy(outside)
        overlap += _energy(outside @ channels.conj().T)
        channel_energy += (stop - start) * _energy(channels)

    outside_energy, others = (
        max(outside_energy, np.finfo(float).eps * _energy(residuals)),
        max(antennas - tested_rank, 1),
    )
    mean_variance, margin = outside_energy / count / others, 1 + _SAMPLING_MARGIN / count
    peak_to_mean = (
        np.clip(overlap / channel_energy / mean_variance, 1, others) if channel_energy else 1.0
    )
    directions = _directions(residuals)[:rank]
    floor = mean_variance * (peak_to_mean * margin) ** ((1 + min(_FEW_SAMPLES / count, 1)) / 3)
    energies = np.pad(energies, (0, len(directions) - tested_rank), "edge")
    return floor, np.sqrt(np.maximum(margin * energies / count - floor, 0))[:, None] * directions


def _directions(rows: np.ndarray) -> np.ndarray:
    return np.linalg.svd(rows, full_matrices=False).Vh


def _energy(array: np.ndarray) -> float:
    return float(np.sum(abs(array) ** 2))

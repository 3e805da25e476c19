"""Channels up to each user's phase on each tone, which no SINR depends on.

The antennas are the last axis, and a group's tones the third from the end.
"""

from typing import Any

import numpy as np


def is_measured(h: np.ndarray) -> Any:
    return np.isfinite(h).all(-1) & h.any(-1)


def energy(h: np.ndarray) -> Any:
    """In double precision, which has room for any unit."""
    return (abs(h).astype(float) ** 2).sum(-1)


def overlap(left: np.ndarray, right: np.ndarray) -> Any:
    return (left.conj().astype(complex) * right).sum(-1)


def turned(h: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """`h` with the phase that brings it nearest. Where either is not finite, it stays as it is."""
    angle = np.nan_to_num(np.angle(overlap(h, towards)))
    return np.asarray(h * np.exp(1j * angle).astype(h.dtype)[..., None])


def group_mean(tones: np.ndarray) -> np.ndarray:
    """Over the tones at which a user was measured. With none, the group's first stays as it is."""
    if tones.shape[-3] == 1:
        return tones[..., 0, :, :]
    measured = is_measured(tones)[..., None]
    present, count = np.where(measured, tones, 0), measured.sum(-3, tones.real.dtype, keepdims=True)
    mean = np.take_along_axis(present, measured.argmax(-3, keepdims=True), -3)
    for _ in range(2):
        mean = turned(present, mean).sum(-3, keepdims=True) / np.maximum(count, 1)
    return np.where(count > 0, mean, tones[..., :1, :, :])[..., 0, :, :]


def spread(tones: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Rows of a factor, one for each tone, for the covariance of a group about its mean."""
    measured = is_measured(tones)[..., None]
    apart = np.where(measured, turned(tones, mean[:, None]) - mean[:, None], 0)
    return (apart / np.sqrt(np.maximum(measured.sum(1, keepdims=True), 1))).astype(tones.dtype)


def relative_error(estimate: np.ndarray, tones: np.ndarray) -> np.ndarray:
    """`(n, K)`: the squared error over the power of a group's `tones`; NaN if none was measured."""
    judged = is_measured(tones) & is_measured(estimate)[:, None]
    missed = energy(turned(tones, estimate[:, None]) - estimate[:, None])
    return np.asarray(missed.sum(1, where=judged) / energy(tones).sum(1, where=judged))

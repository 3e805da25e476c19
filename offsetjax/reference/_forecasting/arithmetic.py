"""Sums over the antennas, tone by tone."""

from typing import Any

import numpy as np


def overlap(left: np.ndarray, right: np.ndarray) -> Any:
    return np.sum(left.conj() * right, -1)


def energy(x: np.ndarray) -> Any:
    return np.sum(abs(x) ** 2, -1)


def ratio(above: Any, below: Any, otherwise: float = 0.0) -> Any:
    known = np.asarray(below) > 1e-16
    return np.where(known, above / np.where(known, below, 1), otherwise)


def phasor(z: Any) -> Any:
    return np.where(abs(z) > 1e-8, np.exp(1j * np.angle(z)), 1)


def at_most(x: np.ndarray, most: Any) -> np.ndarray:
    """Each row scaled down to this energy, if it has more."""
    return x * np.sqrt(np.where(energy(x) > most, ratio(most, energy(x)), 1))[:, None]

"""The effective SINR that a block reaches with probability 1 - block_error."""

from typing import NamedTuple

import numpy as np
import scipy.special

from offsetjax.reference._band.scene import Band


class Tones(NamedTuple):
    """Of one user. Variances are relative to the squared mean."""

    signal: np.ndarray
    disturbance: np.ndarray
    signal_variance: np.ndarray
    quadratic: np.ndarray  # the disturbance's variance is the sum of this and the next
    linear: np.ndarray
    leaked: np.ndarray
    coupling: np.ndarray  # (tone, K) for a unit of each power


def on_tones(band: Band, beams: np.ndarray, power: np.ndarray, user: int) -> Tones:
    """`beams` is `(tone, Nt, K)`."""
    others = power * (np.arange(len(power)) != user)
    tones = range(len(beams)) if band.sharing is None else band.sample.tolist()
    errors = np.array([beams[f].conj().T @ band.covariance(f, user) @ beams[f] for f in tones])
    leaks = np.diagonal(errors.real, axis1=1, axis2=2)
    deviation = np.linalg.norm(errors * np.sqrt(np.outer(others, others)), axis=(1, 2))
    if band.sharing is not None:
        leaks, deviation = leaks.mean(0), deviation.mean()
    leaks, deviation = band.scale[:, user, None] * leaks, band.scale[:, user] * deviation

    gains = abs(np.einsum("fn,fnj->fj", band.h[:, user], beams)) ** 2
    disturbance, signal = 1 + (gains + leaks) @ others, gains[:, user]
    # The beam leans on the forecast's weak components, which are partly noise.
    energy = np.sum(abs(band.h[:, user]) ** 2, -1)
    white = band.h.shape[-1] * band.scale[:, user] * band.floor[user]
    if white.any():
        signal = signal / (1 + 0.15 * white * (1 / (signal + 1e-30) - 1 / (energy + 1e-30))) ** 2
    relative = leaks[:, user] / np.maximum(signal, 1e-12 * (leaks[:, user] + 1e-12))
    return Tones(
        power[user] * signal,
        disturbance,
        (relative + band.along[user]) / 2,
        (deviation / disturbance) ** 2,
        2 * (gains @ others) * deviation / disturbance**2,
        leaks @ others / disturbance,
        gains + leaks,
    )


def assured(band: Band, tones: Tones, user: int, beta: np.ndarray) -> np.ndarray:
    """For each beta, less the user's margin."""
    asked = band.block_error[user]
    if band.sharing is None:
        found = np.minimum(*(_effective(tones, asked, beta, x) for x in (1, 1 / len(band.h))))
    else:
        found = _effective(tones, asked, beta, band.sharing[user], 0.012, 0.1)
    return np.asarray(found * (1 - 1e-8) / band.margin[user])


def effective_sinr(sinr: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Over the first axis."""
    return np.asarray(-beta * scipy.special.logsumexp(-sinr / beta, 0, 1 / len(sinr)))


def skewed_score(block_error: np.ndarray | float) -> np.ndarray:
    return np.asarray(
        np.maximum(-1.05 * scipy.special.ndtri(block_error), -np.log(block_error) - 1)
    )


def _effective(
    tones: Tones,
    block_error: float,
    beta: np.ndarray,
    sharing: float,
    amplitude_deviation: float = 0.0,
    leakage_deviation: float = 0.0,
) -> np.ndarray:
    variance, normal = tones.quadratic + tones.linear, -scipy.special.ndtri(block_error)
    amplitude = 1 - normal * np.sqrt(sharing * tones.signal_variance + amplitude_deviation**2)
    deviation = np.sqrt(sharing * variance + (leakage_deviation * tones.leaked) ** 2)
    signal_loss = -np.log(np.maximum(amplitude, 1e-12) ** 2)
    disturbance_rise = np.log(1 + skewed_score(block_error) * deviation)
    correlation = np.maximum(np.sqrt(tones.linear / (variance + 1e-12)), 0.3)
    fade = np.sqrt(
        signal_loss**2 + disturbance_rise**2 + 2 * correlation * signal_loss * disturbance_rise
    )

    mean = tones.signal / tones.disturbance / np.exp(fade) * (1 + (1 - sharing) * variance)
    order = 1 / np.maximum((1 - sharing) * (4 * tones.signal_variance + variance), 1e-12)
    exponents = order[:, None] * np.log1p((mean / order)[:, None] / beta)
    return effective_sinr(beta * exponents, beta)

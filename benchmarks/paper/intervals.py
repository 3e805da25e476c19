"""Paired bootstrap intervals. Whole realizations are resampled, since their users interact."""

import numpy as np

RESAMPLES, CONFIDENCE = 2000, 0.95

# A value, and the two ends of its interval.
Estimate = list[float]


def resampling(size: int) -> np.ndarray:
    """Weights such that `weights @ x` is the mean of x, followed by the means of its resamples."""
    counts = np.random.default_rng(0).multinomial(size, np.full(size, 1 / size), RESAMPLES)
    return np.vstack([np.ones(size), counts]) / size


def estimate(values: np.ndarray) -> Estimate | None:
    """From a statistic of such means. None unless it exists in every resample."""
    if not np.isfinite(values).all():
        return None
    ends = np.quantile(values[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return [float(values[0]), *map(float, ends)]


def shown(figure: Estimate | None, form: str) -> str:
    return "n/a" if figure is None else "{} ({} to {})".format(*(format(x, form) for x in figure))

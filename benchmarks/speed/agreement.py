"""Whether two methods designed the same beamformers."""

from typing import Any

import numpy as np

TOLERANCE = 1e-2


def agreeing_share(w: Any, other: Any) -> float:
    """The share of realizations with every beam within `TOLERANCE` of the other's, in norm.

    Zero or non-finite beamformers are no answer. A realization that neither method answers is
    left out, one that only one answers counts against them, and no answers at all give 0.
    """
    w, other = np.asarray(w), np.asarray(other)
    counted = _answered(w) | _answered(other)
    with np.errstate(invalid="ignore", over="ignore"):
        close = np.linalg.norm(w - other, axis=-2) <= TOLERANCE * np.linalg.norm(w, axis=-2)
    return float(close.all(axis=-1)[counted].mean()) if counted.any() else 0.0


def _answered(w: np.ndarray) -> np.ndarray:
    return np.isfinite(w).all(axis=(-2, -1)) & w.any(axis=(-2, -1))

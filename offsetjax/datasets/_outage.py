"""The true outage of a run, on a sample of its realizations where all would take too long."""

import math
from typing import Any

import jax
import numpy as np
import scipy.special

import offsetjax as oj
from offsetjax.datasets._channels import Channels
from offsetjax.datasets._chunks import Arrays

MAX_JUDGED_USERS = 128
_MOST_REALIZATIONS = 4096
# Time grows with the cube of the users, and memory with the entries of h.
_MOST_WORK = MAX_JUDGED_USERS**3
_MOST_ENTRIES = 2**21
_LINK = ("sinr_db", "noise_power", "error_variance", "error_nmse_db")


def is_perfect(settings: dict[str, Any]) -> bool:
    return settings.get("error_variance") == 0 or settings.get("error_nmse_db") == -math.inf


def sample_indices(shape: tuple[int, ...]) -> np.ndarray:
    """Flat indices of realizations, evenly spread from the first to the last."""
    *batch, users, antennas = shape
    total, fitting = math.prod(batch), max(1, _MOST_ENTRIES // (users * antennas))
    count = min(total, _MOST_REALIZATIONS, _MOST_WORK // users**3, fitting)
    return np.linspace(0, total - 1, count).round().astype(np.int64)


class OutageSample:
    """Keeps the sampled realizations and judges them at once, so that chunks leave no trace."""

    def __init__(self, channels: Channels, settings: dict[str, Any]) -> None:
        self._double = channels.precision == "double"
        self._link = {name: settings[name] for name in _LINK if name in settings}
        # Without an error the target is met with equality, and rounding would decide the outage.
        self._indices = np.arange(0) if is_perfect(settings) else sample_indices(channels.shape)
        self._kept: dict[int, Arrays] = {}

    def add(self, start: int, chunk: Arrays) -> None:
        rows = self._indices - start
        rows = rows[(rows >= 0) & (rows < len(chunk["w"]))]
        self._kept[start] = {name: chunk[name][rows] for name in ("h", "w", "served", "offset")}

    def figures(self) -> dict[str, Any]:
        """The attributes of `Summary` that concern the outage."""
        parts = [self._kept[start] for start in sorted(self._kept)]
        kept = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        served, figures = kept["served"], {"outage_realizations": len(self._indices)}
        if not served.any():
            return figures
        with jax.enable_x64(self._double):
            outage = np.asarray(oj.outage_probability(kept["h"], kept["w"], **self._link), float)
        promised = scipy.special.ndtr(-kept["offset"][served].astype(float))
        return figures | {
            "mean_outage": float(outage[served].mean()),
            "worst_outage": float(outage[served].max()),
            "gaussian_outage": float(promised.mean()),
        }

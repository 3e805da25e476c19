"""The figures of a summary, gathered chunk by chunk in bounded memory."""

from typing import Any

import numpy as np
import scipy.special

from offsetjax._result import Status
from offsetjax.datasets._results.blocks import Blocks
from offsetjax.datasets._results.layout import ERRORS
from offsetjax.datasets._results.rates import Rates
from offsetjax.datasets._results.seen import Seen
from offsetjax.datasets._settings import is_band

_MOST_EXACT = 2**16
_COARSE_STEPS = 2**13


class Tally:
    """Takes chunks in order. `sampled` holds the realizations whose true outage is known."""

    def __init__(self, sampled: np.ndarray, settings: dict[str, Any]) -> None:
        self._seen = Seen(settings["shape"])
        self._rates = Rates(settings.get("sinr_db"))
        self._blocks = Blocks(settings) if is_band(settings) else None
        self._sampled = sampled
        self._counts = np.zeros(len(Status), np.int64)
        self._empty = self._infeasible = 0
        self._powers, self._offsets, self._mcs = _Median(), _Median(), _Median()
        self._errors = {name: _Median() for name in ERRORS}
        self._worst_gap: float | None = None
        self._sampled_served: list[np.ndarray] = []
        self._sampled_offsets: list[np.ndarray] = []

    def add(self, start: int, chunk: dict[str, np.ndarray]) -> None:
        status, served, empty = chunk["status"], chunk["served"], chunk["empty"]
        self._counts += np.bincount(status, minlength=len(Status))
        self._empty += int(empty.sum())
        self._infeasible += int((status[~empty] == Status.INFEASIBLE).sum())
        feasible = status <= Status.PARTIAL
        self._powers.add(chunk["power"].sum(-1, dtype=np.float64)[feasible])
        if "gap" in chunk and feasible.any():
            self._worst_gap = max(float(chunk["gap"][feasible].max()), self._worst_gap or 0.0)
        if "seen_margin" in chunk:
            self._seen.add(start, chunk["seen_margin"])
        for name in self._errors.keys() & chunk.keys():
            self._errors[name].add(chunk[name][np.isfinite(chunk[name])])
        self._rates.add(chunk)
        if self._blocks is not None:
            self._blocks.add(start, chunk)
            self._mcs.add(chunk["mcs"][served])
            return
        self._offsets.add(chunk["offset"][served])
        rows = rows_within(self._sampled, start, start + len(status))
        self._sampled_served.append(served[rows])
        self._sampled_offsets.append(chunk["offset"][rows])

    def figures(self, true_outage: np.ndarray) -> dict[str, Any]:
        """The attributes of `Summary`, apart from the shape and the settings."""
        figures: dict[str, Any] = {
            "counts": {status: int(self._counts[status]) for status in Status},
            "empty": self._empty,
            "infeasible": self._infeasible,
            "feasible": len(self._powers),
            "median_power": self._powers.value(),
            "served": len(self._offsets),
            "median_offset": self._offsets.value(),
            "worst_gap": self._worst_gap,
            "outage_realizations": len(self._sampled),
            **{name: median.value() for name, median in self._errors.items()},
            **self._seen.figures(),
            **self._rates.figures(),
        }
        if self._blocks is not None:
            chosen = {"served": len(self._mcs), "median_mcs": self._mcs.value()}
            return figures | chosen | self._blocks.figures()
        served = np.concatenate(self._sampled_served)
        if true_outage.size:
            figures["overall_outage"] = float(true_outage.mean(dtype=float))
        if not served.any():
            return figures
        outage = true_outage.reshape(served.shape)[served].astype(float)
        offsets = np.concatenate(self._sampled_offsets)[served].astype(float)
        return figures | {
            "mean_outage": float(outage.mean()),
            "worst_outage": float(outage.max()),
            "gaussian_outage": float(scipy.special.ndtr(-offsets).mean()),
        }


def rows_within(indices: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Those of the flat indices that lie in a chunk, counted from its start."""
    return indices[(indices >= start) & (indices < stop)] - start


class _Median:
    """Counts each distinct value, and rounds them all once there are too many to keep."""

    def __init__(self) -> None:
        self._values, self._counts = np.zeros(0), np.zeros(0, np.int64)
        self._coarse = False

    def __len__(self) -> int:
        return int(self._counts.sum())

    def add(self, values: np.ndarray) -> None:
        distinct, counts = np.unique(values, return_counts=True)
        self._keep(np.append(self._values, distinct), np.append(self._counts, counts))
        if not self._coarse and len(self._values) > _MOST_EXACT:
            self._coarse = True
            self._keep(self._values, self._counts)

    def value(self) -> float | None:
        if not len(self):
            return None
        middle = [(len(self) - 1) // 2, len(self) // 2]
        return float(self._values[np.searchsorted(self._counts.cumsum(), middle, "right")].mean())

    def _keep(self, values: np.ndarray, counts: np.ndarray) -> None:
        if self._coarse:
            mantissa, exponent = np.frexp(values)
            values = np.ldexp(np.round(mantissa * _COARSE_STEPS) / _COARSE_STEPS, exponent)
        self._values, where = np.unique(values, return_inverse=True)
        self._counts = np.bincount(where, counts).astype(np.int64)

"""The figures of a summary, gathered chunk by chunk in bounded memory."""

import collections
import json
from typing import Any

import numpy as np
import scipy.special

from offsetjax._result import Status
from offsetjax.datasets._results.layout import ERRORS, Arrays
from offsetjax.datasets._results.seen import Seen
from offsetjax.datasets._results.summary import Summary
from offsetjax.datasets._settings.settings import Settings, portable

_MOST_EXACT, _COARSE_STEPS = 2**16, 2**13
_SEEN = ("seen_outage", "seen_interval", "seen_count")
_LOST = ("blocks_lost", "lost_interval", "blocks_judged")


class Tally:
    """Takes chunks in order. `sampled` holds the realizations whose true outage is known."""

    def __init__(self, sampled: np.ndarray, settings: Settings) -> None:
        self._settings, self._sampled, self._rates = settings, sampled, Rates(settings.sinr_db)
        steps = settings.shape[-4] if settings.replay else 1
        self._seen = Seen(
            steps, settings.shape[-3] if settings.replay and not settings.is_band else 1
        )
        self._counts, self._empty, self._infeasible = np.zeros(len(Status), np.int64), 0, 0
        self._medians: dict[str, _Median] = collections.defaultdict(_Median)
        self._worst_gap: float | None = None
        self._sampled_offsets: list[np.ndarray] = []  # NaN for an unserved user

    def add(self, start: int, chunk: Arrays) -> None:
        status, served, empty = chunk["status"], chunk["served"], chunk["empty"]
        self._counts += np.bincount(status, minlength=len(Status))
        self._empty += int(empty.sum())
        self._infeasible += int((status[~empty] == Status.INFEASIBLE).sum())
        feasible = status <= Status.PARTIAL
        self._medians["median_power"].add(chunk["power"].sum(-1, dtype=np.float64)[feasible])
        for name in chunk.keys() & {"offset", "mcs"}:
            self._medians[f"median_{name}"].add(chunk[name][served])
        for name in chunk.keys() & ERRORS:
            self._medians[name].add(chunk[name][np.isfinite(chunk[name])])
        if "gap" in chunk and feasible.any():
            self._worst_gap = max(float(chunk["gap"][feasible].max()), self._worst_gap or 0.0)
        if (margin := margin_of(chunk)) is not None:
            self._seen.add(start, margin)
        elif "offset" in chunk:
            rows = rows_within(self._sampled, start, start + len(status))
            self._sampled_offsets.append(np.where(served[rows], chunk["offset"][rows], np.nan))
        self._rates.add(chunk)

    def summary(self, true_outage: np.ndarray) -> Summary:
        settings, medians = self._settings, self._medians
        figures: dict[str, Any] = {
            "counts": {status: int(self._counts[status]) for status in Status},
            "empty": self._empty,
            "infeasible": self._infeasible,
            "feasible": len(medians["median_power"]),
            "served": len(medians["median_offset"]) + len(medians["median_mcs"]),
            "worst_gap": self._worst_gap,
            "outage_realizations": len(self._sampled),
            **{name: median.value() for name, median in medians.items()},
            **dict(zip(_LOST if settings.is_band else _SEEN, self._seen.figures(), strict=True)),
            **self._rates.figures(),
        }
        if true_outage.size:
            offsets, outage = np.concatenate(self._sampled_offsets), true_outage.astype(float)
            figures["overall_outage"] = float(outage.mean())
            if (served := ~np.isnan(offsets)).any():
                gaussian = scipy.special.ndtr(-offsets[served].astype(float))
                figures["mean_outage"] = float(outage[served].mean())
                figures["worst_outage"] = float(outage[served].max())
                figures["gaussian_outage"] = float(gaussian.mean())
        # As a stored result holds them, so that a run and its report agree.
        record = Settings.of(json.loads(json.dumps(portable(settings.record)))).record
        return Summary(settings.shape, record, **figures)


def margin_of(arrays: Arrays) -> np.ndarray | None:
    """`(n, judged, K)`, linear: below 1 is a miss or a lost block, and NaN was not judged."""
    if "block_margin" in arrays:
        return 10 ** (arrays["block_margin"].astype(float) / 10)
    return arrays.get("seen_margin")


def arrived_bits(rate: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each realization, and whether that is known. Measured users stand for the others."""
    judged, sent = (~np.isnan(margin)).sum(1), rate.sum(-1, dtype=float)
    bits = (rate * (margin >= 1).sum(1) / np.maximum(judged, 1)).sum(-1)
    measured = (rate * (judged > 0)).sum(-1, dtype=float)
    return bits * sent / np.where(measured > 0, measured, 1), judged.any(-1) | (sent == 0)


def rows_within(indices: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Those of the flat indices that lie in a chunk, counted from its start."""
    return indices[(indices >= start) & (indices < stop)] - start


class Rates:
    """In bits a symbol, summed over a realization's users. A failed realization counts as zero; an
    empty one, or one that was not measured again, does not count."""

    def __init__(self, sinr_db: float | None) -> None:
        self._target = None if sinr_db is None else 10 ** (sinr_db / 10)
        self._totals = {"mean_rate": np.zeros(2), "goodput": np.zeros(2)}
        self._served = self._judged = False

    def add(self, chunk: Arrays) -> None:
        sinr, margin, filled = chunk.get("sinr", self._target), margin_of(chunk), ~chunk["empty"]
        if "rate" in chunk:
            rate = chunk["rate"].astype(float)
        elif sinr is not None and chunk.keys() & {"sinr", "seen_margin"}:
            rate = np.log2(1 + np.asarray(sinr, float)) * chunk["served"]
        else:
            return
        self._totals["mean_rate"] += rate[filled].sum(), filled.sum()
        if margin is not None:
            self._served |= bool(rate.any())
            self._judged |= not np.isnan(margin).all()
            bits, known = arrived_bits(rate, margin)
            self._totals["goodput"] += bits[filled & known].sum(), (filled & known).sum()

    def figures(self) -> dict[str, float]:
        # Rounded, so that the order in which chunks were summed leaves no trace.
        means = {x: float(f"{total / n:.9g}") for x, (total, n) in self._totals.items() if n}
        if self._served and not self._judged:  # only the failed designs would be left to count
            means.pop("goodput", None)
        return means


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

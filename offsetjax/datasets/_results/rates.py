"""The rate that a run promises, and in a replay the part of it that arrives."""

from typing import Any

import numpy as np

from offsetjax.datasets._results.layout import Arrays


class Rates:
    """In bits a symbol, summed over a realization's users. A failed realization counts as zero; an
    empty one, or one that was not measured again, does not count."""

    def __init__(self, sinr_db: float | None) -> None:
        self._target = None if sinr_db is None else 10 ** (sinr_db / 10)
        self._totals = {"mean_rate": np.zeros(2), "goodput": np.zeros(2)}
        self._served = self._judged = False

    def add(self, chunk: Arrays) -> None:
        sinr, served, margin = (
            chunk.get("sinr", self._target),
            chunk["served"],
            chunk.get("seen_margin"),
        )
        if sinr is None or (margin is None and "sinr" not in chunk):
            return
        rate = np.log2(1 + np.asarray(sinr, float)) * served
        self._count("mean_rate", rate, ~chunk["empty"])
        if margin is not None:
            judged = (~np.isnan(margin)).sum(1)
            self._served |= bool(served.any())
            self._judged |= bool(judged.any())
            arrived = rate * (margin >= 1).sum(1) / np.maximum(judged, 1)
            self._count("goodput", arrived, ~chunk["empty"] & (judged.any(-1) | ~served.any(-1)))

    def figures(self) -> dict[str, Any]:
        # With nobody judged, only the failed designs would be left to count.
        unknown = "goodput" if self._served and not self._judged else None
        totals = [(name, sums) for name, sums in self._totals.items() if name != unknown]
        # Rounded, so that the order in which chunks were summed leaves no trace.
        return {name: float(f"{total / count:.9g}") for name, (total, count) in totals if count}

    def _count(self, name: str, rate: np.ndarray, counted: np.ndarray) -> None:
        self._totals[name] += rate[counted].sum(), counted.sum()

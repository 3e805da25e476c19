"""The rate that a run promises, and the part of it that arrives where that is judged."""

from typing import Any

import numpy as np

from offsetjax.datasets._results.blocks import arrived
from offsetjax.datasets._results.layout import Arrays


class Rates:
    """In bits a symbol, summed over a realization's users. A failed realization counts as zero; an
    empty one, or one that was not measured again, does not count."""

    def __init__(self, sinr_db: float | None) -> None:
        self._target = None if sinr_db is None else 10 ** (sinr_db / 10)
        self._totals = {"mean_rate": np.zeros(2), "goodput": np.zeros(2)}
        self._served = self._judged = False

    def add(self, chunk: Arrays) -> None:
        sinr, served = chunk.get("sinr", self._target), chunk["served"]
        margin: np.ndarray | None
        if "mcs" in chunk:
            rate, margin = chunk["rate"].astype(float), arrived(chunk["block_margin"])
        elif sinr is not None and chunk.keys() & {"sinr", "seen_margin"}:
            rate, margin = np.log2(1 + np.asarray(sinr, float)) * served, chunk.get("seen_margin")
        else:
            return
        self._count("mean_rate", rate, ~chunk["empty"])
        if margin is not None:
            judged = (~np.isnan(margin)).sum(1)
            self._served |= bool(served.any())
            self._judged |= bool(judged.any())
            bits = rate * (margin >= 1).sum(1) / np.maximum(judged, 1)
            # Users who are sounded in turn: those who were measured stand for the others.
            known = (rate * (judged > 0)).sum(-1, keepdims=True)
            bits *= rate.sum(-1, keepdims=True) / np.where(known > 0, known, 1)
            self._count("goodput", bits, ~chunk["empty"] & (judged.any(-1) | ~served.any(-1)))

    def figures(self) -> dict[str, Any]:
        # With nobody judged, only the failed designs would be left to count.
        unknown = "goodput" if self._served and not self._judged else None
        totals = [(name, sums) for name, sums in self._totals.items() if name != unknown]
        # Rounded, so that the order in which chunks were summed leaves no trace.
        return {name: float(f"{total / count:.9g}") for name, (total, count) in totals if count}

    def _count(self, name: str, rate: np.ndarray, counted: np.ndarray) -> None:
        self._totals[name] += rate[counted].sum(), counted.sum()

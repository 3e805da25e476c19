"""The outage seen in a replay, and how far it can be trusted."""

from typing import Any

import numpy as np
import scipy.special

CONFIDENCE = 0.95


class Seen:
    """Counts misses, from chunks in order. One user's misses within a drop come together, so each
    such run counts as one observation of its own outage, however many tones and steps it has."""

    def __init__(self, per_drop: int) -> None:
        self._per_drop = per_drop
        self._open: Any = 0  # (missed and judged, K) of a drop that has not ended
        self._runs = 0
        self._sums, self._products = np.zeros(2), np.zeros((2, 2))

    def add(self, start: int, margin: np.ndarray) -> None:
        counts = np.stack([(margin < 1).sum(1), (~np.isnan(margin)).sum(1)], axis=1)
        firsts = np.union1d(0, np.arange(-start % self._per_drop, len(margin), self._per_drop))
        drops = np.add.reduceat(counts, firsts)
        drops[0] += self._open
        ended = (start + len(margin)) % self._per_drop == 0
        self._open, drops = (0, drops) if ended else (drops[-1], drops[:-1])
        runs = drops.swapaxes(1, 2).reshape(-1, 2).astype(float)
        self._runs += int(np.count_nonzero(runs[:, 1]))
        self._sums += runs.sum(0)
        self._products += runs.T @ runs

    def figures(self) -> dict[str, Any]:
        missed, judged = self._sums.tolist()
        if not judged:
            return {}
        outage = missed / judged
        return {"seen_outage": outage, "seen_count": int(judged), "seen_interval": self._interval()}

    def _interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, for as many independent trials as would vary as these runs do."""
        (missed, judged), runs = self._sums, self._runs
        if runs < 2:
            return 0.0, 1.0
        outage, tail = missed / judged, (1 - CONFIDENCE) / 2
        weights = np.array([1, -outage])
        variance = weights @ self._products @ weights / judged**2 * runs / (runs - 1)
        trials = min(outage * (1 - outage) / variance, judged) if variance > 0 else judged
        trials *= (scipy.special.ndtri(tail) / scipy.special.stdtrit(runs - 1, tail)) ** 2
        misses, hits = outage * trials, (1 - outage) * trials
        low = scipy.special.betaincinv(misses, hits + 1, tail) if misses else 0.0
        high = scipy.special.betaincinv(misses + 1, hits, 1 - tail) if hits else 1.0
        return float(low), float(high)

"""The outage seen in a replay, and how far it can be trusted."""

from typing import Any

import numpy as np
import scipy.special

CONFIDENCE = 0.95
_FEWEST_RUNS, _STRETCHES = 4, 12


def is_missed(interval: tuple[float, float] | None, asked: float | None) -> bool:
    return interval is not None and asked is not None and interval[0] > asked


def stated(share: float, interval: tuple[float, float], asked: float | None) -> str:
    """A share of misses with its interval, and what that says of the share that was asked for."""
    low, high = interval
    text = f"{share:.3g} ({CONFIDENCE:.0%} interval {low:.3g} to {high:.3g}"
    text += ")" if share else ", if all are independent)"
    if asked is None:
        return text
    unless_missed = "was kept" if high <= asked else "is neither confirmed nor ruled out"
    verdict = "was missed" if is_missed(interval, asked) else unless_missed
    return f"{text}; asked for {asked:g}, which {verdict}"


class Seen:
    """Counts misses, from chunks in order. One user's misses within a drop come together, so each
    such run counts as one observation of its own outage, however many tones and steps it has. With
    too few of them to compare, each is cut into stretches of time."""

    def __init__(self, steps: int, groups: int) -> None:
        """A drop has so many steps, and each so many groups of tones."""
        self._steps, self._groups = steps, groups
        self._whole, self._cut = _Runs(), _Runs()

    def add(self, start: int, margin: np.ndarray) -> None:
        counts = np.stack([(margin < 1).sum(1), (~np.isnan(margin)).sum(1)], axis=1)
        step = np.arange(start, start + len(margin) + 1) // self._groups
        self._whole.add(counts, step // self._steps)
        self._cut.add(counts, step * min(self._steps, _STRETCHES) // self._steps)

    def figures(self) -> tuple[float | None, tuple[float, float] | None, int]:
        """The share that missed, its interval, and of how many."""
        missed, judged = self._whole.sums.tolist()
        runs = self._whole if self._whole.count >= _FEWEST_RUNS else self._cut
        return (missed / judged, runs.interval(), int(judged)) if judged else (None, None, 0)


class _Runs:
    def __init__(self) -> None:
        self._open: Any = 0  # (missed and judged, K) of the runs that have not ended
        self.count, self.sums, self._products = 0, np.zeros(2), np.zeros((2, 2))

    def add(self, counts: np.ndarray, labels: np.ndarray) -> None:
        """`labels` names the run of each realization, and of the one after the last."""
        totals = np.add.reduceat(counts, np.unique(labels[:-1], return_index=True)[1])
        totals[0] += self._open
        self._open, totals = (0, totals) if labels[-1] > labels[-2] else (totals[-1], totals[:-1])
        runs = totals.swapaxes(1, 2).reshape(-1, 2).astype(float)
        self.count += int(np.count_nonzero(runs[:, 1]))
        self.sums += runs.sum(0)
        self._products += runs.T @ runs

    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, for as many independent trials as would vary as these runs do."""
        (missed, judged), runs = self.sums, self.count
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

"""The share solved, the outage seen and the power of designs, on the channels that they meet."""

from typing import Any

import numpy as np

import offsetjax as oj
from offsetjax.datasets._results.seen import Seen


def judge(true: np.ndarray, design: oj.Precoder, sinr_db: float) -> dict[str, Any]:
    """`true` is `(drop, realization, K, Nt)`."""
    margin = np.asarray(oj.sinr(true, design, noise_power=1.0)) / 10 ** (sinr_db / 10)
    seen = Seen(steps=1, groups=true.shape[1])
    seen.add(0, np.where(design.served, margin, np.nan).reshape(-1, 1, margin.shape[-1]))
    # An unsolved channel counts as needing endless power, so the median is over all of them.
    power = np.median(np.where(design.ok, design.power.sum(-1), np.inf))
    outage, interval, count = seen.figures()
    judged = {"seen_outage": outage, "seen_interval": interval, "seen_count": count}
    return {
        "solved": float(design.ok.mean()),
        "median_power_db": float(10 * np.log10(power)) if power < np.inf else None,
        **(judged if count else {}),
    }


def cell(row: dict[str, Any]) -> str:
    parts = [f"{row['solved']:.0%}"]
    if "seen_outage" in row:
        parts.append(f"{row['seen_outage']:.1%}")
    if row["median_power_db"] is not None:
        parts.append(f"{row['median_power_db']:.1f} dB")
    return ", ".join(parts)

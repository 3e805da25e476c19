"""What a run over whole bands came to: its MCS, the blocks that were lost, and the goodput."""

from typing import Any

import numpy as np

from offsetjax._result import Status
from offsetjax.datasets._results.layout import ERROR_DRAWS, Arrays, batch_of
from offsetjax.datasets._results.seen import Seen, caveat, is_missed, stated
from offsetjax.datasets._settings import (
    handset_rows,
    in_watts,
    is_predicting,
    is_replay,
    may_predict,
)

_REMEDIES = {
    Status.INFEASIBLE: (
        "no user reached the lowest MCS. Try a larger --total-power, in the unit of the noise"
    ),
    Status.INACCURATE: "a number left this precision's range; try --precision double",
    Status.INVALID_INPUT: "these bands hold NaN, infinity or a number out of range",
}


class Blocks:
    """Takes chunks in order."""

    def __init__(self, settings: dict[str, Any]) -> None:
        steps = batch_of(settings)[-1] if is_replay(settings) else 1
        self._seen = Seen((steps, 1, *settings["shape"][-2:]))

    def add(self, start: int, chunk: Arrays) -> None:
        self._seen.add(start, arrived(chunk["block_margin"]))

    def figures(self) -> dict[str, Any]:
        names = {"seen_outage": "blocks_lost", "seen_interval": "lost_interval"}
        return {names.get(name, "blocks_judged"): x for name, x in self._seen.figures().items()}


def arrived(block_margin: np.ndarray) -> np.ndarray:
    """1 or 0, and NaN for a block that was not judged."""
    return np.heaviside(block_margin, 1)


def lines(summary: Any) -> list[str]:
    """Those of a `Summary` that follow its heading."""
    settings, served = summary.settings, []
    users = summary.shape[-2] // handset_rows(settings)
    if summary.feasible:
        unit = "W" if in_watts(settings) else "(in the noise power's unit)"
        served = [
            f"Served    {summary.served / summary.feasible:.1f} of {users} users on average, at a "
            f"median MCS of {summary.median_mcs:g}",
            f"Power     median total {summary.median_power:.4g} {unit}",
            f"Rate      {summary.mean_rate:.4g} bit/s/Hz sent, summed over users",
            *(
                [f"Goodput   {summary.goodput:.4g} bit/s/Hz arrived"]
                if summary.blocks_judged
                else []
            ),
            f"Blocks    {_lost(summary)}",
        ]
    return [*served, *settings.get("notes", ()), *_remarks(summary)]


def _lost(summary: Any) -> str:
    if summary.blocks_lost is None or summary.lost_interval is None:
        return "unknown: no served user was measured in full in a later sounding"
    lost = stated(summary.blocks_lost, summary.lost_interval, summary.settings["block_error"])
    text = f"lost {lost}\n          of {summary.blocks_judged} blocks"
    if is_replay(summary.settings):
        return f"{text}, each judged on the later sounding{caveat(summary.blocks_lost)}"
    return (
        f"{text}: each band meets {ERROR_DRAWS} white errors of the stated size,\n"
        "          the same on all its tones. --delay measures real ones, on soundings."
    )


def _remarks(summary: Any) -> list[str]:
    settings, counts = summary.settings, summary.counts | {Status.INFEASIBLE: summary.infeasible}
    lines = [f"{status.name}: {text}." for status, text in _REMEDIES.items() if counts[status]]
    if not settings["input_dtype"].startswith("complex"):
        lines.append("The array is real, so the channels were given no imaginary part.")
    if summary.empty:
        cause = "have no forecast yet" if is_predicting(settings) else "are all zeros"
        lines.append(f"Bands that {cause}, with nobody to serve: {summary.empty}.")
    if counts[Status.PARTIAL]:
        lines.append("PARTIAL: leaving some users out gave more rate; served shows who is left.")
    if is_replay(settings) and summary.lost_interval:
        predict = "--predict, " if may_predict(settings) else ""
        if is_missed(summary.lost_interval, settings["block_error"]):
            lines.append(
                "More was lost than asked for: the later errors are unlike the learnt ones. Try "
                f"{predict}a longer --history, or a smaller --block-error."
            )
        elif predict:
            lines.append("--predict gives more goodput wherever users move.")
    return lines

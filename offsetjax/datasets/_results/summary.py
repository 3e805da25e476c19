"""What a run came to."""

import dataclasses
from typing import Any

from offsetjax._result import Status
from offsetjax.datasets._results.text import lines_of
from offsetjax.datasets._settings.settings import Settings, portable


@dataclasses.dataclass(frozen=True)
class Summary:
    """The outcome of precoding a file. `str(summary)` is what the command prints.

    Attributes:
        shape: `(..., K, Nt)` as precoded. With `block_error` the last batch axis is the tones, and
            a realization below is a whole band.
        settings: How the file was read and the design's options, as stored in the result.
        counts: The number of realizations with each `Status`.
        empty: The number that are all zeros, such as guard tones. They count as `INFEASIBLE` too.
        infeasible: The number of the others that are `INFEASIBLE`.
        feasible: The number that serve at least one user.
        median_power: Their median total power, in the noise's unit. Like each figure below, it is
            None where there is none. A median of over 65,536 values is good to 1 in 8,000.
        served: The number of users served, summed over the realizations.
        median_offset: Their median offset.
        worst_gap: With optimal directions, the largest `gap` of a feasible realization.
        outage_realizations: On how many the true outage under the assumed error was computed.
        mean_outage: The mean true outage of the users served in those.
        worst_outage: The largest among them.
        gaussian_outage: The mean that the Gaussian rule gives for their offsets.
        overall_outage: The mean over all users in those realizations, an unserved one counting 1.
        seen_outage: In a replay, the share of served users who missed on the later sounding.
        seen_interval: Its 95% interval, which allows for a user's misses coming together.
        seen_count: How many users, steps and tones that share is of.
        mean_rate: With `for_rate`, `block_error` or in a replay, the bits a symbol that were
            promised, summed over users and averaged over the realizations that are not empty.
        goodput: The same for the bits that arrived, where that is judged.
        sounding_error: In a replay, the median of the result's array of that name.
        forecast_error: Likewise.
        stated_error: Likewise.
        median_mcs: With `block_error`, that of the served users.
        blocks_lost: The share of their blocks that were lost: on the later sounding in a replay, or
            else under 16 draws of the stated error.
        lost_interval: Its 95% interval.
        blocks_judged: How many blocks that share is of.
    """

    shape: tuple[int, ...]
    settings: dict[str, Any]
    counts: dict[Status, int]
    empty: int
    infeasible: int
    feasible: int
    median_power: float | None
    served: int
    median_offset: float | None
    worst_gap: float | None
    outage_realizations: int
    mean_outage: float | None = None
    worst_outage: float | None = None
    gaussian_outage: float | None = None
    overall_outage: float | None = None
    seen_outage: float | None = None
    seen_interval: tuple[float, float] | None = None
    seen_count: int = 0
    mean_rate: float | None = None
    goodput: float | None = None
    sounding_error: float | None = None
    forecast_error: float | None = None
    stated_error: float | None = None
    median_mcs: float | None = None
    blocks_lost: float | None = None
    lost_interval: tuple[float, float] | None = None
    blocks_judged: int = 0

    def as_dict(self) -> dict[str, Any]:
        """The attributes in JSON's types: statuses by name, and infinity as text."""
        counts = {status.name: count for status, count in self.counts.items()}
        return portable(dataclasses.asdict(self) | {"counts": counts})

    def __str__(self) -> str:
        return "\n".join(lines_of(self, Settings.of(self.settings)))

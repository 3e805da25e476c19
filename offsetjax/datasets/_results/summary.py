"""What a run came to."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from offsetjax._result import Status
from offsetjax.datasets._results import blocks, described
from offsetjax.datasets._results.advice import advice
from offsetjax.datasets._results.layout import ERRORS, MAX_JUDGED_USERS, batch_of
from offsetjax.datasets._results.loading import shapes_of
from offsetjax.datasets._results.seen import caveat, is_missed, stated
from offsetjax.datasets._results.tally import Tally
from offsetjax.datasets._settings import (
    asked_outage,
    from_portable,
    handset_rows,
    has_budget,
    has_cost_share,
    in_watts,
    is_band,
    is_for_rate,
    is_perfect,
    is_replay,
    may_predict,
    portable,
)


@dataclasses.dataclass(frozen=True)
class Summary:
    """The outcome of precoding a file. `str(summary)` is what the command prints.

    Attributes:
        shape: `(..., K, Nt)` of the channels as they were precoded. With `block_error` the last
            batch axis is the tones, and a realization below is a whole band.
        settings: How the file was read and the design's options, as stored in the result.
        counts: The number of realizations with each `Status`.
        empty: The number of realizations whose channel is all zeros, such as guard tones. Their
            status is `INFEASIBLE`, and the printed summary counts them apart.
        infeasible: The number of the others that are `INFEASIBLE`.
        feasible: The number of realizations that serve at least one user.
        median_power: Their median total power, in the unit of `noise_power`; None without any.
            A median of more than 65,536 distinct values is good to one part in 8,000.
        served: The number of users served, summed over the realizations.
        median_offset: Their median offset; None without any.
        worst_gap: The largest `gap` of a feasible realization; None unless directions are optimal.
        outage_realizations: On how many realizations the true outage was computed: all of a small
            file, or else at most 4096, evenly spread. It is 0 for perfect estimates, for more
            than 128 users, and in a replay. "True" means exact under the error that was assumed.
        mean_outage: The mean true outage of the users served in those; None without any.
        worst_outage: The largest among them.
        gaussian_outage: The mean that the Gaussian rule gives for their offsets.
        overall_outage: The mean over all users in those realizations, an unserved one counting 1.
        seen_outage: In a replay, the share of served users who missed their target on the later
            sounding, over all steps and tones; else None.
        seen_interval: Its 95% interval, which allows for a user's misses coming together.
        seen_count: How many users, steps and tones that share is of.
        mean_rate: With `for_rate` or in a replay, the sum of `log2(1 + sinr)` over served users,
            averaged over the realizations that are not empty. None if the targets were in the file.
        goodput: In a replay, the same sum over those who met their SINR on the later sounding.
        sounding_error: In a replay, how far the latest sounding was from the later one: the median
            of the squared error over the channel's power, up to each user's phase on each tone.
        forecast_error: With a forecast, the same for the forecast.
        stated_error: In a replay, the median of the error that the designs allowed for, likewise.
        median_mcs: With `block_error`, the median MCS of the served users. `mean_rate` is then the
            sum of their efficiencies, and `goodput` that over the blocks that arrived.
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
        errors = {name: size for name in ERRORS if (size := getattr(self, name)) is not None}
        if is_band(self.settings):
            return "\n".join([*self._heading(errors), *blocks.lines(self)])
        *batch, users, _ = self.shape
        total = math.prod(batch)
        filled = total - self.empty
        lines = [
            *self._heading(errors),
            f"Feasible  {self.feasible} of {filled}" + " that are not empty" * bool(self.empty),
        ]
        if self.median_power is not None:
            power = f"{self.median_power:#.4g}".rstrip(".")
            unit = "W" if in_watts(self.settings) else "(in the noise power's unit)"
            lines[-1] += f", median total power {power} {unit}"
        if has_budget(self.settings) and self.median_offset is not None:
            lines.append(
                f"Served    {self.served / self.feasible:.1f} of {users} users on average where "
                "feasible"
            )
            lines[-1] += f", median offset {self.median_offset:.3g}" * has_cost_share(self.settings)
        if self.mean_rate is not None:
            lines.append(f"Rate      {self.mean_rate:.4g} bit/s/Hz promised, summed over users")
        if self.goodput is not None:
            lines.append(f"Goodput   {self.goodput:.4g} bit/s/Hz arrived")
        if self.worst_gap is not None:
            lines.append(f"Gap       {_gap(self.worst_gap)}")
        if self.feasible:
            lines.append(
                f"Outage    {self._seen() if is_replay(self.settings) else self._outage(total)}"
            )
        if self.overall_outage is not None and self.served < total * users:
            overall = f"{self.overall_outage:.3g}"
            lines.append(f"Overall   mean outage {overall}, counting each unserved user as 1")
            if self.empty and self.mean_outage is not None:
                among_filled = 1 - self.served / (filled * users) * (1 - self.mean_outage)
                lines[-1] += f"; {among_filled:.3g} without the empty realizations"
        remarks = advice(
            self.settings, self.shape, self.counts, self.empty, self.infeasible, errors
        )
        above = (self.mean_outage or 0) > 1.25 * self.settings.get("outage", 1)
        if above and not is_for_rate(self.settings):
            remarks.append(
                "The Gaussian rule misses the target here; --outage-model exact meets it."
            )
        if is_missed(self.seen_interval, asked_outage(self.settings)):
            predict = "--predict, " if may_predict(self.settings) else ""
            remarks.append(
                "More was missed than asked for: the later errors are unlike the learnt ones. Try "
                f"{predict}a longer --history, a smaller --group-tones, or ask for less outage."
            )
        return "\n".join([*lines, *self.settings.get("notes", ()), *remarks])

    def _heading(self, errors: dict[str, float]) -> list[str]:
        """What was read, how it was designed for, and with which statuses."""
        settings, own = self.settings, 3 if is_band(self.settings) else 2
        sizes = " x ".join(map(str, (math.prod(self.shape[:-own]), *self.shape[-own:])))
        names = "bands x tones" if is_band(settings) else "realizations"
        users = "handsets' antennas" if handset_rows(settings) > 1 else "users"
        names += f" x {users} x antennas"
        band = described.band(settings) if is_band(settings) else ""
        named = {status.name: n for status, n in self.counts.items()}
        named |= {Status.INFEASIBLE.name: self.infeasible, "empty": self.empty}
        counts = ", ".join(f"{n} {name}" for name, n in named.items() if n)
        return [
            f"Read      {described.reading(settings)}",
            f"Channels  {sizes} ({names}), in {settings['precision']} precision",
            *([f"Layers    {described.layers(settings)}"] if "layers" in settings else []),
            f"Design    {described.design(settings)}",
            *([f"Band      {band}"] if band else []),
            *([f"Replay    {described.replay(settings)}"] if is_replay(settings) else []),
            *([f"Error     {described.errors(errors)}"] if errors else []),
            f"Status    {counts}",
        ]

    def _seen(self) -> str:
        if self.seen_outage is None or self.seen_interval is None:
            return "unknown: no served user was measured in full in a later sounding"
        return (
            f"seen {stated(self.seen_outage, self.seen_interval, asked_outage(self.settings))}\n"
            f"          over {self.seen_count} served users, steps and tones"
            + caveat(self.seen_outage)
        )

    def _outage(self, total: int) -> str:
        if is_perfect(self.settings):
            return "none, as the estimates are taken to be perfect"
        if not self.outage_realizations:
            return f"not computed for more than {MAX_JUDGED_USERS} users"
        scope = "every realization"
        if self.outage_realizations < total:
            scope = f"{self.outage_realizations} of {total} realizations, evenly spread"
        if self.mean_outage is None:
            return f"unknown: nobody is served in a sample of {scope}"
        if (asked := asked_outage(self.settings)) is not None:
            beside = f"the target is {asked:g}"
        else:
            beside = f"the Gaussian rule gives a mean of {self.gaussian_outage:.3g}"
        return (
            f"true mean {self.mean_outage:.3g}, worst {self.worst_outage:.3g}; {beside}\n"
            f"          over served users, in {scope}\n"
            "          This is true if the error is white and Gaussian, as assumed. A real one\n"
            "          can give many times the outage; --delay measures that on soundings."
        )


def summarise(arrays: Mapping[str, Any], settings: dict[str, Any]) -> Summary:
    """The summary of a stored result, from its arrays (`w` is not needed) and its settings."""
    axes, unused = len(batch_of(settings)), ("w", "combiners", "true_outage", "true_outage_index")
    flat = {
        name: np.asarray(arrays[name]).reshape(-1, *shape[axes:])
        for name, shape in shapes_of(settings, 0).items()
        if name in arrays and name not in unused
    }
    tally = Tally(np.asarray(arrays["true_outage_index"]).ravel(), settings)
    tally.add(0, flat)
    return conclude(tally, np.asarray(arrays["true_outage"]), settings)


def conclude(tally: Tally, true_outage: np.ndarray, settings: dict[str, Any]) -> Summary:
    # As a stored result holds them, so that a run and its report agree; JSON has no infinity.
    settings = json.loads(json.dumps(portable(settings)))
    return Summary(tuple(settings["shape"]), from_portable(settings), **tally.figures(true_outage))


def _gap(worst: float) -> str:
    if math.isinf(worst):
        return "some realizations have no certificate; their gap is infinite"
    return f"total power within {100 * worst:.2g}% of the least possible for these offsets"

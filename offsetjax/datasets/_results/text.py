"""A summary in words: what was read and designed, what came of it, and what to try."""

import math
from collections.abc import Iterator
from typing import Any

from offsetjax._problem.forecast import MOST_AHEAD
from offsetjax._result import Status
from offsetjax.datasets._results.layout import ERROR_DRAWS, MAX_JUDGED_USERS
from offsetjax.datasets._results.seen import is_missed, stated
from offsetjax.datasets._settings.designs import DEFAULT_SINR_DB, Budgeted, LeastPower, WithinBudget
from offsetjax.datasets._settings.settings import Replay, Settings

_ERRORS = {"forecast": "forecast", "last sounding": "sounding", "designed for": "stated"}
_UNMEASURED = "unknown: no served user was measured in full in a later sounding"
# Below this, the error times the target and the users cannot be what stands in the way.
_HARMLESS = 0.03
# A stated error has margins, so it is a few times the median one even where all is well.
_OVERSTATED = 10.0


def lines_of(summary: Any, settings: Settings) -> list[str]:
    found = (*_heading(summary, settings), *_figures(summary, settings))
    return [*found, *settings.record.get("notes", ()), *_advice(summary, settings)]


def sizes_of(settings: Settings) -> str:
    shape = math.prod(settings.batch), *settings.shape[len(settings.batch) :]
    names = "bands x tones" if settings.is_band else "realizations"
    rows = "users" if settings.handset_rows == 1 else "handsets' antennas"
    return f"{' x '.join(map(str, shape))} ({names} x {rows} x antennas)"


def _heading(summary: Any, settings: Settings) -> Iterator[str]:
    record = settings.record
    axes = zip(record["axes"], record["input_shape"], strict=True)
    read = f", variable {record['variable']}," if record["variable"] else ""
    read += f" as ({', '.join(f'{name} {size}' for name, size in axes)})"
    for name, part in (("imag_variable", "imaginary part"), ("phase_variable", "phase")):
        read += f", with {part} {record[name]}" if name in record else ""
    read += "; --axes changes this" if record["axes_assumed"] else ""
    yield f"Read      {record['input']}{read}"
    yield f"Channels  {sizes_of(settings)}, in {settings.precision} precision"
    if settings.layers or settings.handset_rows > 1:
        count = settings.shape[-2] // (settings.layers or settings.handset_rows)
        layers = f", with {settings.layers} layers that count as users" if settings.layers else ""
        yield f"Handsets  {count} of {settings.receive_antennas} antennas{layers}"
    yield f"Design    {settings.design.described(' W' if settings.link.in_watts else '')}"
    if settings.replay:
        yield f"Replay    {_replayed(settings.replay, steps=settings.shape[-4])}"
    medians = {label: getattr(summary, f"{name}_error") for label, name in _ERRORS.items()}
    if errors := [f"{label} {_decibels(x)}" for label, x in medians.items() if x is not None]:
        yield f"Error     {', '.join(errors)} (medians, relative to the channel)"
    counts = {status.name: count for status, count in summary.counts.items()}
    counts |= {Status.INFEASIBLE.name: summary.infeasible, "empty": summary.empty}
    yield f"Status    {', '.join(f'{count} {name}' for name, count in counts.items() if count)}"


def _replayed(replay: Replay, steps: int) -> str:
    last = (replay.history or 0) - 1
    first = last + 1 - replay.delay - (replay.learnt_pairs or 0)
    learnt = f"error learnt from soundings {first} to {last}"
    learnt = f"forecast learnt from sounding {first} on" if replay.predict else learnt
    beams = f"beams from soundings {last} to {last + steps - 1}, each tested {replay.delay} later"
    grouped = f", for {replay.group_tones} tones at once" if replay.group_tones > 1 else ""
    return f"{learnt}; {beams}{grouped}"


def _figures(summary: Any, settings: Settings) -> Iterator[str]:
    total, users = math.prod(settings.batch), settings.shape[-2] // settings.handset_rows
    design, filled = settings.design, total - summary.empty
    feasible = f"{summary.feasible} of {filled}{' that are not empty' if summary.empty else ''}"
    if not summary.feasible:
        yield f"Feasible  {feasible}"
        return
    power = f"{summary.median_power:#.4g}".rstrip(".")
    unit = "W" if settings.link.in_watts else "(in the noise power's unit)"
    yield f"Feasible  {feasible}, median total power {power} {unit}"
    if isinstance(design, Budgeted):
        mean, median = summary.served / summary.feasible, ""
        if isinstance(design, WithinBudget):
            median = f", median offset {summary.median_offset:.3g}"
        elif settings.is_band:
            median = f", median MCS {summary.median_mcs:g}"
        yield f"Served    {mean:.1f} of {users} users on average where feasible{median}"
    if summary.mean_rate is not None:
        yield f"Rate      {summary.mean_rate:.4g} bit/s/Hz promised, summed over users"
    if summary.goodput is not None:
        yield f"Goodput   {summary.goodput:.4g} bit/s/Hz arrived"
    if (gap := summary.worst_gap) == math.inf:
        yield "Gap       some realizations have no certificate; their gap is infinite"
    elif gap is not None:
        yield f"Gap       total power within {100 * gap:.2g}% of the least for these offsets"
    asked = design.asked_outage
    if summary.blocks_judged:
        yield f"Blocks    lost {stated(summary.blocks_lost, summary.lost_interval, asked)}"
        met = f"under {ERROR_DRAWS} white errors of the stated size. --delay measures real ones"
        met = "on the later sounding" if settings.replay else met
        yield f"          of {summary.blocks_judged} blocks, {met}"
    elif summary.seen_count:
        yield f"Outage    seen {stated(summary.seen_outage, summary.seen_interval, asked)}"
        yield f"          over {summary.seen_count} served users, steps and tones"
    else:
        yield f"Outage    {_UNMEASURED if settings.replay else _true_outage(summary, settings)}"
    if summary.overall_outage is not None and summary.served < total * users:
        overall = f"mean outage {summary.overall_outage:.3g}, counting each unserved user as 1"
        if summary.empty and summary.mean_outage is not None:
            among_filled = 1 - summary.served / (filled * users) * (1 - summary.mean_outage)
            overall += f"; {among_filled:.3g} without the empty realizations"
        yield f"Overall   {overall}"


def _true_outage(summary: Any, settings: Settings) -> str:
    if settings.link.is_perfect:
        return "none, as the estimates are taken to be perfect"
    if not (count := summary.outage_realizations):
        return f"not computed for more than {MAX_JUDGED_USERS} users"
    total, asked = math.prod(settings.batch), settings.design.asked_outage
    scope = "every realization" if count == total else f"{count} of {total}, evenly spread"
    if summary.mean_outage is None:
        return f"unknown: nobody is served in a sample of {scope}"
    beside = f"the Gaussian rule gives a mean of {summary.gaussian_outage:.3g}"
    beside = beside if asked is None else f"the target is {asked:g}"
    return (
        f"true mean {summary.mean_outage:.3g}, worst {summary.worst_outage:.3g}; {beside}\n"
        f"          over served users, in {scope}\n"
        "          This is true if the error is white and Gaussian, as assumed. A real one\n"
        "          can give many times the outage; --delay measures that on soundings."
    )


def _advice(summary: Any, settings: Settings) -> Iterator[str]:
    design, (users, antennas), replay = settings.design, settings.shape[-2:], settings.replay
    leaves_out = design.leaves_users_out(users, antennas)
    if not settings.record["input_dtype"].startswith("complex"):
        yield "The array is real, so the channels were given no imaginary part."
    if users > antennas and not settings.is_band:
        yield "There are more users than antennas: check that --axes is right."
    if summary.empty:
        cause = "have no forecast (guards, bad soundings)" if settings.predicts else "are all zeros"
        yield f"Realizations that {cause}, with nobody to serve: {summary.empty}."
    if 2 * summary.infeasible > math.prod(settings.batch) - summary.empty:
        cause, *remedies = design.when_infeasible(leaves_out)
        if replay and None not in (summary.sounding_error, summary.stated_error):
            cause, *own = _measured_cause(summary, settings, replay)
            remedies = own + remedies
        elif not summary.feasible:
            remedies.append(
                "Wrong axes or a noise in another unit do this too; see offsetjax inspect."
            )
        yield from (f"Most realizations are infeasible: {cause}.", *remedies)
        if settings.link.error_variance:
            yield "Check too that --error-variance is in the unit of |h|^2."
    nothing = "no forecast on a tone" if settings.predicts else "a zero channel"
    partial = f"some users {'were left out or ' if leaves_out else ''}had {nothing}"
    partial += ", as a layer beyond its handset's rank has" if settings.layers else ""
    double = "try --precision double, or " if settings.precision == "single" else ""
    causes = {
        Status.PARTIAL: f"{partial}; served shows who is left",
        Status.NOT_CONVERGED: f"at the edge of feasibility; {double}ease a target slightly",
        Status.INACCURATE: f"too ill-conditioned; {double}leave out nearly parallel users",
        Status.INVALID_INPUT: "these channels hold NaN, infinity or a number out of range",
    }
    yield from (f"{x.name}: {text}." for x, text in causes.items() if summary.counts[x])
    if isinstance(design, WithinBudget) and design.asked_outage is None:
        yield "OK promises an offset here, and no outage. A plain --outage 0.01 promises 1%."
    if isinstance(design, LeastPower) and (summary.mean_outage or 0) > 1.25 * (design.outage or 1):
        yield "The Gaussian rule misses the target here; --outage-model exact meets it."
    if replay and is_missed(summary.seen_interval or summary.lost_interval, design.asked_outage):
        remedy = " or ".join([*_nearer(replay), "a longer --history"])
        yield f"More was missed than asked for: later errors are unlike the learnt. Try {remedy}."


def _measured_cause(summary: Any, settings: Settings, replay: Replay) -> list[str]:
    """In a replay: the cause, and then its own remedies."""
    usual = summary.sounding_error if summary.forecast_error is None else summary.forecast_error
    allowed, target = summary.stated_error, settings.sinr_db
    load = settings.shape[-2] * 10 ** ((DEFAULT_SINR_DB if target is None else target) / 10)
    if allowed * load < _HARMLESS:
        budget = "the budget is too small, or " if isinstance(settings.design, Budgeted) else ""
        return [f"the error is only {_decibels(allowed)}, so {budget}the users are too alike"]
    if allowed > _OVERSTATED * usual and usual * load < 1:
        return [
            f"the error is usually {_decibels(usual)}, but {_decibels(allowed)} was allowed for",
            "The soundings are few, or some are far worse than most: try a longer --history.",
        ]
    what, flags = "the forecast" if replay.predict else "the last sounding", _nearer(replay)
    return [
        f"{what} has an error of {_decibels(usual)} by the time that the beams arrive, and the "
        f"{_decibels(allowed)} that covers its worse moments is too much for these targets",
        f"Try {' or '.join(flags)}." if flags else "The channel changes too fast, or is noisy.",
    ]


def _nearer(replay: Replay) -> list[str]:
    """What would bring the beams nearer to the channel that they meet."""
    helps = {
        "--predict": not replay.predict and replay.delay <= MOST_AHEAD,
        "a shorter --delay": replay.delay > 1,
        "a smaller --group-tones": replay.group_tones > 1,
    }
    return [flag for flag in helps if helps[flag]]


def _decibels(ratio: float) -> str:
    return f"{10 * math.log10(ratio):.1f} dB" if ratio else "none"

"""What `precode` says against the reading that it was given. It never changes that."""

import contextlib
import warnings
from collections.abc import Iterator

from offsetjax.datasets._inspecting import measuring, names, wording
from offsetjax.datasets._inspecting.candidates import Candidate
from offsetjax.datasets._inspecting.measuring import ALIKE, JUMPS
from offsetjax.datasets._inspecting.readings import CROWDED, LIKE_TONES, MISNAMED, Naming, namings
from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._reading.meaning.axes import Axes


def warn_if_doubtful(channels: Channels) -> list[str]:
    """Returns the lines that keep the warnings with the result."""
    doubts: list[str] = []
    with contextlib.suppress(ValueError):  # damage is for the run to report
        doubts += map(wording.printable, _doubts(channels))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=4)
    return [f"Doubtful: {doubt}." for doubt in doubts]


def _doubts(channels: Channels) -> Iterator[str]:
    reading, named, axes = channels.reading, channels.source.first.named, channels.source.first.axes
    phase, imag = named.get("phase_variable"), named.get("imag_variable")
    if phase and not reading.phase_degrees and measuring.is_in_degrees(phase):
        yield f"{phase.name} is read as radians, but looks like degrees; if so, add --phase-degrees"
    if imag and names.says(names.PHASE, imag.name):
        yield f"{imag.name} is read as an imaginary part; if it is a phase, give --phase-variable"
    if "delays" in named:
        yield from wording.of_delays(named["delays"], float(reading.spacing or 0))
    elif "user" in axes.names and axes.shape == named["variable"].shape and axes.count("row") > 1:
        at = axes.positions("complex")
        candidate, rest = Candidate([named], at[0] if at else None), axes.without(*at)
        plain = tuple("user" if name == "receive" else name for name in rest.names)
        if _is_time_for_tones(candidate, rest):
            yield "the phase jumps along frequency and not along time, so the two may be swapped"
        own = Naming(candidate, Axes(plain, rest.shape), bool(reading.users_per_drop), "given")
        best = min(namings(candidate), key=lambda naming: naming.rank, default=own)
        doubts = [doubt for doubt in own.doubts if doubt not in best.doubts]
        # One doubt is enough if it rests on names or neighbours, or on a crowd that nobody chose.
        is_crowd = not reading.axes and rest.count("user") > 2 * rest.count("antenna")
        grave = {LIKE_TONES, MISNAMED, CROWDED} if is_crowd else {LIKE_TONES, MISNAMED}
        if len(own.doubts) - len(best.doubts) >= (1 if grave & {*doubts} else 2):
            likely = f"{wording.reading_flags(best, False)}, {wording.outcome(best)}"
            yield f"as ({', '.join(axes.names)}), {' and '.join(doubts)}. Likelier is {likely}"


def _is_time_for_tones(candidate: Candidate, axes: Axes) -> bool:
    """A radio's soundings are alike but for their phase, which is steady from tone to tone."""
    near, antennas = candidate.measured.near, axes.positions("antenna")
    return any(
        near[tone, tone] < JUMPS < near[time, time] and near[tone, antennas].max() > ALIKE
        for time, tone in zip(axes.positions("time"), axes.positions("frequency"), strict=False)
    )

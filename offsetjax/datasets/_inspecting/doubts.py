"""What speaks against a reading, and what `precode` says when it was given none."""

import contextlib
import warnings
from collections.abc import Iterator

from offsetjax.datasets._inspecting import candidates, evidence, names, odds
from offsetjax.datasets._inspecting.candidates import Candidate
from offsetjax.datasets._inspecting.guesses import Guess, Judge, over_time
from offsetjax.datasets._inspecting.readings import described, suggest
from offsetjax.datasets._inspecting.starting_point import SPACING, printable, stored_users
from offsetjax.datasets._reading.channels import Channels, Reading
from offsetjax.datasets._reading.formats import Unclear, find_files, list_contents
from offsetjax.datasets._reading.formats.instants import with_time
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.meaning.parts import NO_IMAGINARY_PART
from offsetjax.datasets._reading.source import Source


@contextlib.contextmanager
def naming_the_likeliest(reading: Reading) -> Iterator[None]:
    try:
        yield
    except Unclear as error:
        hint = ""
        with contextlib.suppress(ValueError):
            files, others = find_files(reading.path)
            found, _ = suggest(list_contents(files[0]), None if others is None else files)
            if found:
                hint = f". The likeliest reading is {found[0]}; offsetjax inspect lists the others"
        raise ValueError(f"{error}{printable(hint)}") from None


def warn_if_doubtful(reading: Reading, channels: Channels) -> list[str]:
    """Returns the lines that keep the warnings with the result."""
    doubts = []
    with contextlib.suppress(ValueError):  # damage is for the run to report
        source = channels.source
        doubts += [*_of_second_part(reading, source), *_of_reading(reading, source)]
    for doubt in map(printable, doubts):
        warnings.warn(doubt, stacklevel=3)
    return [f"Doubtful: {doubt}." for doubt in map(printable, doubts)]


def _of_second_part(reading: Reading, source: Source) -> Iterator[str]:
    phase, imag = map(source.first.stored.get, ("--phase-variable", "--imag-variable"))
    if phase and not reading.phase_degrees and evidence.is_in_degrees(evidence.block_of(phase)):
        yield f"{phase.name} is read as radians, but looks like degrees; if so, add --phase-degrees"
    if imag and names.names_phase(imag.name or ""):
        yield f"{imag.name} is read as an imaginary part; if it is a phase, give --phase-variable"


def _of_reading(reading: Reading, source: Source) -> Iterator[str]:
    stored, axes, contents = source.first.stored, source.first.stored_axes, source.contents
    paths = source.files if source.in_folder else None
    variable, spacing = stored["--variable"], float(reading.spacing or SPACING)
    beside = contents.beside(variable)
    given = Candidate(
        variable,
        stored.get("--imag-variable"),
        stored.get("--phase-variable"),
        stored.get("--delays") or candidates.delays_beside(variable, beside),
        candidates.stated_sizes(beside, contents.path.stem),
        names.names_one_user(contents.path.stem),
    )
    objection = candidates.objection_to_name(given, contents)
    if objection := objection or candidates.objection_to_entries(given):
        found, _ = suggest(contents, paths)
        others = [x for x in found if x.guess.candidate.variable.name != variable.name]
        likely = f". The likely reading is {others[0]}" if others else ""
        yield f"{variable} may not be channels: {objection}{likely}"
        yield from _of_any_delays(given, axes, [x.guess for x in others], spacing)
        return
    real = reading.imag_variable == NO_IMAGINARY_PART
    if real and (imag := candidates.imaginary_beside(variable, beside)):
        yield f"{variable} is read as real, but {imag.name} looks like its imaginary part"
    judge = Judge(given, len(paths) if paths else None)
    if "time" in {*source.axes.names} - {*axes.names} and (series := over_time(given, paths)):
        judge = series
        axes = Axes(with_time(variable, axes.names, "time"), series.candidate.variable.shape)
    if not (guesses := judge.guesses):
        yield from _of_delays(given, axes, spacing)
        return
    pools = (False, True) if reading.users is not None or reading.users_per_drop else (False,)
    namings = [_renamed(axes, receive=name) for name in ("user", "batch")]
    order = None if reading.axes is None else odds.USUAL_ORDER
    scores = [judge.score(x, pooled, order) for x in namings for pooled in pools]
    plain = [_renamed(x, time="batch", frequency="batch") for x in namings]
    scores += [x.score for x in guesses if x.axes in plain and x.pooled in pools]
    merged = sum(size > 1 for size in axes.sizes("antenna")) > 1 and reading.axes is not None
    if guesses[0].score - max(scores) <= odds.IMPLAUSIBLE + odds.ON_PURPOSE * merged:
        yield from of_paths(given, axes, spacing)
        return
    likely = str(described(judge.with_series(guesses[0]), reading.variable is not None))
    held = f"{stored_users(axes, judge.files)} users × {axes.count('antenna')} antennas"
    if "path" in guesses[0].axes.names and "path" not in axes.names:
        held = "tones and no paths"
    yield (
        f"it is implausible that {variable} holds {held}, as ({', '.join(axes.names)}). "
        f"The likely reading is {likely}"
    )
    yield from _of_any_delays(given, axes, guesses, spacing)


def _of_delays(candidate: Candidate, axes: Axes, spacing: float) -> Iterator[str]:
    if (delays := candidate.delays) and "path" in axes.names:
        longest = evidence.finite(evidence.block_of(delays)).max(initial=0)
        if longest * spacing > 100:  # symbols
            yield (
                f"{delays.name} reaches {longest:.3g}, and is read as seconds. If it is in "
                f"nanoseconds, give the spacing in GHz: --spacing {spacing / 1e9:g}"
            )


def of_paths(candidate: Candidate, axes: Axes, spacing: float) -> Iterator[str]:
    yield from _of_delays(candidate, axes, spacing)
    name, summed = candidate.variable.name or "", candidate.delays and "path" in axes.names
    if not summed and names.names_only_paths(name) and axes.count("batch") > 1:
        yield (
            f"{name} is named like paths or taps, and each would be precoded as if it "
            "were a tone. If so, name their axis path and give --delays"
        )


def _of_any_delays(given: Candidate, axes: Axes, likely: list[Guess], spacing: float) -> list[str]:
    """Of the reading that was given or else of the one advised, so that one run tells all."""
    advised = (x for y in likely[:1] for x in _of_delays(y.candidate, y.axes, spacing))
    return list(_of_delays(given, axes, spacing)) or list(advised)


def _renamed(axes: Axes, **names: str) -> Axes:
    return Axes(tuple(names.get(name, name) for name in axes.names), axes.shape)

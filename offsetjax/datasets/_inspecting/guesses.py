"""The readings of a file that are plausible, the likeliest first."""

import contextlib
import dataclasses
import functools
from pathlib import Path

import numpy as np

from offsetjax.datasets._inspecting import evidence, names, odds
from offsetjax.datasets._inspecting.candidates import Candidate
from offsetjax.datasets._inspecting.namings import namings
from offsetjax.datasets._reading.formats import instants
from offsetjax.datasets._reading.limits import MAX_ANTENNAS, MAX_USERS
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.meaning.parts import as_one, polar
from offsetjax.datasets._reading.meaning.paths import line_up_delays


@dataclasses.dataclass(frozen=True)
class Guess:
    candidate: Candidate
    files: int | None  # None unless the array is that of each file of a folder
    axes: Axes
    pooled: bool
    layout: str | None  # the tool whose order this is
    score: float  # the logarithm of its odds among the readings of this candidate


class Judge:
    """Scores the readings of one candidate."""

    def __init__(self, candidate: Candidate, files: int | None) -> None:
        self.candidate, self.files = candidate, files
        variable = candidate.variable
        self._traits: dict[tuple[int, ...], evidence.Traits | None] = {}
        self._roles = [names.role_of_dimension(name) for name in variable.dimensions]
        if len(self._roles) != len(variable.shape):
            self._roles = [None] * len(variable.shape)
        stacked = names.stacked_roles(variable.name or "") if variable.cells else []
        self._roles[: len(stacked)] = stacked
        delays = None if candidate.delays is None else evidence.block_of(candidate.delays)
        self._rising = evidence.rising_axes(delays)

    @functools.cached_property
    def guesses(self) -> list[Guess]:
        best: dict[tuple[str, ...], Guess] = {}
        for axes, layout, order in namings(self.candidate, self._roles):
            users, antennas = axes.count("user"), axes.count("antenna")
            for pooled in (False, True) if users > antennas else (False,):
                if antennas > MAX_ANTENNAS or (users > MAX_USERS and not pooled):
                    continue
                score = self.score(axes, pooled, order)
                sizes = zip(axes.names, axes.shape, strict=True)
                key = tuple(name for name, size in sizes if size > 1)
                if key not in best or score > best[key].score:
                    best[key] = Guess(self.candidate, self.files, axes, pooled, layout, score)
        return sorted(best.values(), key=lambda x: -x.score)

    def with_series(self, guess: Guess) -> Guess:
        """With its time and frequency axes named, which are scored as batch axes."""
        rest, traits = self._seen(guess.axes)
        if traits is None:
            return guess
        kept = [axis for axis, name in enumerate(guess.axes.names) if name != "complex"]
        roles = [self._roles[axis] for axis in kept[: len(rest.shape)]]
        found = odds.series(rest, roles, traits, guess.pooled, self.candidate.variable.matlab)
        named = {kept[axis]: name for axis, name in found.items()}
        names = tuple(named.get(axis, name) for axis, name in enumerate(guess.axes.names))
        return dataclasses.replace(guess, axes=Axes(names, guess.axes.shape))

    def score(self, axes: Axes, pooled: bool, order: float | None = None) -> float:
        """`order` replaces the odds of the order, where a tool or the user vouches for it."""
        total = odds.of_parts(axes, self.candidate.is_complex) + self._of_paths(axes)
        total += odds.of_dimensions(axes, self._roles, pooled)
        total += odds.of_stated_sizes(axes, self.candidate.stated)
        rest, traits = self._seen(axes)
        total += odds.of_files(rest, self.files is not None, self.candidate.one_user, traits)
        if order is None:
            order = odds.of_order(rest, pooled, self.candidate.variable.matlab)
        return total + order + odds.of_sizes(rest, pooled) + odds.of_data(rest, pooled, traits)

    def _seen(self, axes: Axes) -> tuple[Axes, evidence.Traits | None]:
        """The axes of the complex numbers that are stored, and what those say."""
        parts = tuple(axes.positions("complex"))
        padding = range(len(self._roles), len(axes.shape))
        if parts not in self._traits:
            block = _complex_block(self.candidate, axes.without(*padding))
            self._traits[parts] = evidence.traits_of(block)
        traits = self._traits[parts]
        return axes.without(*parts, *(padding if traits else ())), traits

    def _of_paths(self, axes: Axes) -> float:
        if "path" not in axes.names or self.candidate.delays is None:
            return 0.0
        rest = axes.without(*axes.positions("complex"))
        shape = line_up_delays(self.candidate.delays, rest)
        long = [name for name, size in zip(rest.names, shape, strict=True) if size > 1]
        named = names.names_paths(self.candidate.variable.name or "")
        usual = len(long) > 1 and rest.positions("antenna")[-1] < rest.names.index("path")
        ends, shared = long[-1:] == ["path"], "antenna" not in long
        if len(long) > 1 and len(self._rising) == 1 and "path" in long:
            ends = self._rising == [long.index("path")]  # they are usually sorted
        return odds.of_paths(named, usual, ends, shared)


def over_time(candidate: Candidate, paths: list[Path] | None) -> Judge | None:
    """For a folder's files as one array, if they resemble each other as soundings do."""
    if paths and not candidate.one_user and candidate.variable.size <= instants.MOST_ENTRIES:
        with contextlib.suppress(ValueError, OSError):
            judge = Judge(candidate.with_parts(lambda x: instants.over_files(x, paths)), None)
            if any(is_over_time(judge.with_series(x)) for x in judge.guesses[:1]):
                return judge
    return None


def is_over_time(guess: Guess) -> bool:
    of_files = guess.axes.names[-guess.candidate.variable.matlab]
    return of_files == "time" and not (guess.pooled or guess.layout)


def _complex_block(candidate: Candidate, axes: Axes) -> np.ndarray | None:
    """Read as `precode` would read it."""
    variable = candidate.variable
    if candidate.phase:
        variable = polar(variable, candidate.phase, candidate.in_degrees)
    elif candidate.imag or "complex" in axes.names:
        variable, _ = as_one((variable, candidate.imag) if candidate.imag else (variable,), axes)
    return candidate.block if variable is candidate.variable else evidence.block_of(variable)

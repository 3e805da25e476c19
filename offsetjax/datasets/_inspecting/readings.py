"""The few readings of a whole file that are worth showing."""

from pathlib import Path
from typing import NamedTuple

from offsetjax.datasets._inspecting import odds, starting_point
from offsetjax.datasets._inspecting.candidates import find_candidates
from offsetjax.datasets._inspecting.guesses import Guess, Judge, is_over_time, over_time
from offsetjax.datasets._reading.formats import Contents

_MOST_ORDERS, _MOST_VARIABLES = 5, 3


class Suggestion(NamedTuple):
    guess: Guess
    flags: str
    outcome: str
    close: bool  # to the likeliest

    def __str__(self) -> str:
        return f"{self.flags} ({self.outcome})"


def suggest(contents: Contents, paths: list[Path] | None) -> tuple[list[Suggestion], list[str]]:
    """The likeliest first, and why some variables are not among them."""
    candidates, reasons = find_candidates(contents, paths is not None)
    found: list[Suggestion] = []
    for candidate in candidates[:_MOST_VARIABLES]:
        series = over_time(candidate, paths)
        judge = series or Judge(candidate, len(paths) if paths else None)
        behind = found[0].guess.candidate.weight - candidate.weight if found else 0.0
        for guess in map(judge.with_series, judge.guesses[: 1 if found else _MOST_ORDERS]):
            gap = behind + judge.guesses[0].score - guess.score
            if gap < odds.SHOWN and (not series or is_over_time(guess)):
                found.append(described(guess, len(contents.variables) > 1, gap < odds.CLOSE))
    return found, reasons


def described(guess: Guess, choose: bool, close: bool = True) -> Suggestion:
    flags = starting_point.reading_flags(guess, choose)
    return Suggestion(guess, flags, starting_point.outcome(guess), close)

"""The few readings of a whole file that are worth showing."""

from typing import NamedTuple

from offsetjax.datasets._inspecting import odds, starting_point
from offsetjax.datasets._inspecting.candidates import find_candidates
from offsetjax.datasets._inspecting.guesses import Guess, Judge
from offsetjax.datasets._reading.formats import Contents

_MOST_ORDERS, _MOST_VARIABLES = 5, 3


class Suggestion(NamedTuple):
    guess: Guess
    flags: str
    outcome: str
    close: bool  # to the likeliest

    def __str__(self) -> str:
        return f"{self.flags} ({self.outcome})"


def suggest(contents: Contents, files: int | None) -> tuple[list[Suggestion], list[str]]:
    """The likeliest first, and why some variables are not among them."""
    candidates, reasons = find_candidates(contents, files is not None)
    found: list[Suggestion] = []
    for candidate in candidates[:_MOST_VARIABLES]:
        guesses = (judge := Judge(candidate, files)).guesses()
        behind = found[0].guess.candidate.weight - candidate.weight if found else 0.0
        for guess in guesses[: 1 if found else _MOST_ORDERS]:
            if (gap := behind + guesses[0].score - guess.score) < odds.SHOWN:
                named = judge.with_series(guess)
                found.append(described(named, files, len(contents.variables) > 1, gap < odds.CLOSE))
    return found, reasons


def described(guess: Guess, files: int | None, choose: bool, close: bool = True) -> Suggestion:
    flags = starting_point.reading_flags(guess, files, choose)
    return Suggestion(guess, flags, starting_point.outcome(guess, files), close)

"""The choices that select a compiled program."""

import dataclasses
from typing import Any

from offsetjax._problem import options
from offsetjax._problem.error import Error

SUPPLIED = "supplied"


@dataclasses.dataclass(frozen=True)
class Method:
    directions: str = SUPPLIED
    loading: str | None = "full"  # None asks for the directions alone
    outage_model: str = "gaussian"  # under a budget, "exact" is for `max_outage`
    objective: str | None = None  # under a budget
    for_rate: bool = False  # the SINR is to be found, and not given
    reschedule: bool = False


def direction_rule(directions: Any, error: Error) -> tuple[str, dict[str, Any]]:
    """The rule's name, and the array for `check_request` if the directions are supplied."""
    directions = options.chosen_directions(directions, error)
    return (
        (directions, {}) if isinstance(directions, str) else (SUPPLIED, {"directions": directions})
    )

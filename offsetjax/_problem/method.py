"""The choices that select a compiled program."""

import dataclasses
from typing import Any

from offsetjax._problem import options

SUPPLIED = "supplied"


@dataclasses.dataclass(frozen=True)
class Method:
    directions: str = SUPPLIED
    loading: str | None = "full"  # None asks for the directions alone
    outage_model: str = "gaussian"
    objective: str | None = None  # under a budget
    reschedule: bool = False
    doubt_covariance: bool = False  # it was traced, so no check has seen its values


def direction_rule(directions: Any) -> tuple[str, dict[str, Any]]:
    """The rule's name, and the array for `check_request` if the directions are supplied."""
    if isinstance(directions, str):
        options.check_option("directions", directions, options.DIRECTIONS)
        return directions, {}
    return SUPPLIED, {"directions": directions}

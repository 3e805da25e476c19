"""The options that are words, and which of them go together."""

from collections.abc import Collection
from typing import Any

import numpy as np

from offsetjax._problem.checks import brief, concrete
from offsetjax._problem.error import Error

# These depend on neither the error nor the offset.
FIXED_DIRECTIONS = ("constant_offset", "hardening", "zf", "rzf", "mrt")
ERROR_AWARE = "error_aware"
# These are designed for a white error and a known offset.
WHITE_DIRECTIONS = ("one_shot", "optimal")
DIRECTIONS = (*FIXED_DIRECTIONS, ERROR_AWARE, *WHITE_DIRECTIONS)
OBJECTIVES = ("fair", "average")
RATE_OBJECTIVES = ("sum", "fair")
LOADINGS = ("full", "simplified")
OUTAGE_MODELS = ("gaussian", "cantelli", "exact")


def entries_held(directions: str, users: int) -> int:
    """The size of a design's largest arrays, for each realization. Some hold a matrix per user."""
    return users ** (2 if directions not in WHITE_DIRECTIONS else 3)


def chosen_directions(directions: Any, error: Error) -> Any:
    """The directions that a design uses. By default they steer around an error that has a shape."""
    directions = ERROR_AWARE if directions is None else directions
    if not isinstance(directions, str):
        return directions
    check_option("directions", directions, DIRECTIONS)
    if not error.is_white:
        form = "error_covariance" if error.factor is None else "error_factor or a Forecast"
        check_fixed(directions, form)
    # A white error has no direction to steer around.
    return "constant_offset" if error.is_white and directions == ERROR_AWARE else directions


def check_option(name: str, value: Any, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        choices = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} must be one of {choices}; got {brief(value)}")


def chosen_outage_model(outage_model: str | None, offset: Any, loading: str) -> str:
    """The true outage, unless the paper's rule was asked for by one of its names."""
    if outage_model is None:
        return "exact" if offset is None and loading == "full" else "gaussian"
    check_option("outage_model", outage_model, OUTAGE_MODELS)
    if outage_model == "exact" and offset is not None:
        raise ValueError("outage_model='exact' meets an outage, so give outage and not offset")
    return outage_model


def check_loading(loading: str, directions: Any) -> None:
    check_option("loading", loading, LOADINGS)
    if isinstance(directions, str) and directions == "optimal" and loading != "full":
        raise ValueError("directions='optimal' is optimal for loading='full', and needs it")


def check_fixed(directions: str, feature: str) -> None:
    """Refuse directions that are designed for an isotropic error and a known offset."""
    if directions in WHITE_DIRECTIONS:
        raise ValueError(
            f"directions={directions!r} is not supported with {feature}, which works with "
            f"{', '.join(map(repr, (*FIXED_DIRECTIONS, ERROR_AWARE)))} or your own directions"
        )


def check_separable(directions: str, h_shape: tuple[int, ...], active: Any = True) -> None:
    """Refuse directions that null interference when there are too few antennas to do it."""
    users, antennas = h_shape[-2:]
    mask = concrete(active)
    if directions not in ("zf", "one_shot") or users <= antennas or mask is None:
        return
    most = np.broadcast_to(mask, (*mask.shape[:-1], users)).sum(-1).max(initial=0)
    if most > antennas:
        raise ValueError(
            f"directions={directions!r} needs no more users than antennas, but h of shape "
            f"{h_shape} has {most} users and {antennas} antennas. h is (..., users, antennas): "
            "its last two axes may be swapped"
        )

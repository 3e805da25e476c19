"""Flags and their help, for any command that reads channels or designs a precoder."""

from collections.abc import Iterable
from typing import Annotated, Any

import typer

from offsetjax._arguments import DIRECTIONS, LOADINGS, OBJECTIVES
from offsetjax.datasets import _users
from offsetjax.datasets._channels import PRECISIONS
from offsetjax.datasets._settings import DEFAULT_OBJECTIVE, DEFAULT_OUTAGE, DEFAULT_OUTAGE_MODEL


def _reading(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading")


def _design(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Design")


def _budget(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Budget")


def _one_of(names: Iterable[str]) -> str:
    return f"One of {', '.join(names)}."


Variable = Annotated[str | None, _reading("NAME", "The MATLAB variable, if there are several.")]
Axes = Annotated[
    str | None,
    _reading(
        "NAMES",
        "batch, user or antenna for each axis, such as antenna,user,batch. Repeated user or "
        "antenna axes merge, the last running fastest; batch axes are kept. MATLAB files need "
        "this; a .npy defaults to (..., user, antenna).",
    ),
]
Users = Annotated[
    str | None,
    _reading(
        "WHICH",
        "The users to serve: a count (8 is the first 8), a slice (0:8, the end excluded) or "
        "indices from 0 (1,4,7). By default, all.",
    ),
]
Precision = Annotated[
    str | None, _reading("NAME", f"{_one_of(PRECISIONS)} By default, the file's own.")
]

NoisePower = Annotated[
    float,
    _design(
        "POWER",
        "Noise power at each user: linear, in any unit, such as watts. Transmit powers come out "
        "in the same unit.",
    ),
]
ErrorVariance = Annotated[
    float | None,
    _design(
        "VARIANCE",
        "Variance of the channel error per antenna: linear, in the unit of |h|^2; 0 is a perfect "
        "estimate. Give this or --error-nmse-db.",
    ),
]
ErrorNmseDb = Annotated[
    float | None,
    _design("DB", "The error variance in dB relative to each user's mean |h|^2, such as -20."),
]
SinrDb = Annotated[float, _design("DB", "Each user's SINR target, in dB.")]
Outage = Annotated[
    float | None,
    _design(
        "FRACTION",
        "Allowed probability of missing the target, above 0 and at most 0.5. "
        f"{DEFAULT_OUTAGE} unless --offset or --total-power is given.",
    ),
]
Offset = Annotated[
    float | None,
    _design("R", "The margin in standard deviations, at least 0, in place of --outage."),
]
OutageModel = Annotated[
    str | None,
    _design(
        "NAME",
        "How --outage is met: gaussian is approximate, cantelli is safe but wasteful, and exact "
        f"makes the true outage equal it. By default, {DEFAULT_OUTAGE_MODEL}.",
    ),
]
Directions = Annotated[str, _design("NAME", f"Beam directions. {_one_of(DIRECTIONS)}")]
Loading = Annotated[str, _design("NAME", f"Power loading. {_one_of(LOADINGS)}")]

TotalPower = Annotated[
    float | None,
    _budget(
        "POWER",
        "Find the largest offset that this power allows, in place of --outage or --offset. "
        "Linear, for each realization, in the unit of --noise-power.",
    ),
]
MinOffset = Annotated[
    float | None,
    _budget(
        "R",
        "Drop the costliest users until the rest reach this offset; 2 is an outage near 2%. By "
        "default nobody is dropped, unless there are more users than antennas.",
    ),
]
MaxOffset = Annotated[
    float | None, _budget("R", "Save the power that would raise the offset above this.")
]
Objective = Annotated[
    str | None,
    _budget(
        "NAME",
        f"The same offset for all, or the least mean outage. {_one_of(OBJECTIVES)} "
        f"By default, {DEFAULT_OBJECTIVE}.",
    ),
]


def parse_users(text: str | None) -> _users.Users:
    if text is None:
        return None
    try:
        if ":" in text:
            return slice(*(int(part) if part.strip() else None for part in text.split(":", 2)))
        if "," in text:
            return [int(part) for part in text.removesuffix(",").split(",")]
        return int(text)
    except ValueError:
        raise ValueError(
            f"--users takes a count (8), a slice (0:8) or indices (1,4,7); got {text!r}"
        ) from None

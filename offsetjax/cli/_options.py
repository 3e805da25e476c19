"""The flags that design a precoder and steer a run, and their help."""

from collections.abc import Iterable
from typing import Annotated, Any

import typer

from offsetjax._problem.options import DIRECTIONS, LOADINGS
from offsetjax.datasets._settings import (
    DEFAULT_BLOCK_ERROR,
    DEFAULT_DIRECTIONS,
    DEFAULT_MCS_TABLE,
    DEFAULT_OBJECTIVE,
    DEFAULT_OUTAGE,
    DEFAULT_RATE_OBJECTIVE,
    DEFAULT_SINR_DB,
)


def _running(text: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="Running")


def _design(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Design")


def _budget(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Budget")


def _replay(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Replay")


def _band(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Whole bands")


def _one_of(names: Iterable[str]) -> str:
    return f"One of {', '.join(names)}."


NoisePower = Annotated[
    float | None,
    _design(
        "POWER",
        "Noise power at each user: linear, in any unit, such as watts. Transmit powers come out "
        "in the same unit.",
    ),
]
NoiseDbm = Annotated[
    float | None,
    _design(
        "DBM",
        "The noise power in dBm, such as -94, in place of --noise-power. Powers are then in watts.",
    ),
]
ErrorVariance = Annotated[
    float | None,
    _design(
        "VARIANCE",
        "Variance of the channel error per antenna: linear, in the unit of |h|^2; 0 is a perfect "
        "estimate. Give this, --error-nmse-db or --delay.",
    ),
]
ErrorNmseDb = Annotated[
    float | None,
    _design("DB", "The error variance in dB relative to each user's mean |h|^2, such as -20."),
]
SinrDb = Annotated[
    float | None, _design("DB", f"Each user's SINR target, in dB. By default, {DEFAULT_SINR_DB:g}.")
]
Outage = Annotated[
    float | None,
    _design(
        "FRACTION",
        "Allowed probability of missing the target, above 0 and at most 0.5. "
        f"Without a budget, {DEFAULT_OUTAGE} by default. With one, users are left out until it "
        "holds.",
    ),
]
Offset = Annotated[
    float | None,
    _design(
        "R",
        "The margin in standard deviations, at least 0, in place of --outage. With a budget, users "
        "are left out until it holds.",
    ),
]
OutageModel = Annotated[
    str | None,
    _design(
        "NAME",
        "How --outage is met. The default, exact, makes the true outage equal it; gaussian is the "
        "paper's approximate rule, and cantelli is safe but wasteful.",
    ),
]
Directions = Annotated[
    str | None,
    _design(
        "NAME",
        f"Beam directions. {_one_of(DIRECTIONS)} By default, {DEFAULT_DIRECTIONS}; error_aware "
        "with --delay.",
    ),
]
Loading = Annotated[
    str,
    _design(
        "NAME",
        f"Power loading. {_one_of(LOADINGS)} simplified meets --outage only by the approximate "
        "gaussian rule.",
    ),
]

Delay = Annotated[
    int | None,
    _replay(
        "STEPS",
        "In place of an error: learn it from each drop's first soundings, design from each later "
        "one, and report the outage seen this many steps on. Needs a time axis.",
    ),
]
History = Annotated[
    int | None, _replay("COUNT", "How many soundings to learn from. By default, the first half.")
]
GroupTones = Annotated[
    int | None,
    _replay(
        "G",
        "Design one precoder for G adjacent tones, and judge it on each. It also goes with "
        "--block-error. By default, 1.",
    ),
]
Predict = Annotated[
    bool | None,
    typer.Option(
        "--predict/--no-predict",
        show_default=False,
        help="Whether to design for a forecast of the channel, which every sounding updates, or "
        "for the latest sounding. By default it predicts, up to a --delay of 16.",
        rich_help_panel="Replay",
    ),
]

TotalPower = Annotated[
    float | None,
    _budget(
        "POWER",
        "Spend this power on the lowest outage. With --outage, serve only those who then reach it. "
        "Linear, for each realization, in the unit of the noise (watts with --noise-dbm).",
    ),
]
TotalPowerDbm = Annotated[
    float | None,
    _budget(
        "DBM", "The budget in dBm, in place of --total-power. A linear noise must then be in watts."
    ),
]
MinOffset = Annotated[
    float | None,
    _budget(
        "R",
        "Drop the costliest users until the rest reach this offset, in standard deviations; 2 is "
        "an outage near 2%. By default nobody is dropped, unless users outnumber antennas.",
    ),
]
MaxOffset = Annotated[
    float | None,
    _budget(
        "R",
        "Save the power that would raise the offset above this many standard deviations, and "
        "above what --outage needs.",
    ),
]
MaxOutage = Annotated[
    float | None,
    _budget(
        "FRACTION",
        "Drop users until the true outage of each is at most this, as --outage does.",
    ),
]
Objective = Annotated[
    str | None,
    _budget(
        "NAME",
        f"fair gives all one offset, and average the least mean outage; by default, "
        f"{DEFAULT_OBJECTIVE}. With --for-rate, sum gives the most rate, and fair one SINR; by "
        f"default, {DEFAULT_RATE_OBJECTIVE}.",
    ),
]
AntennaPower = Annotated[
    str | None,
    _budget(
        "POWER",
        "The most that each antenna may send, with --total-power or in its place, and in its unit. "
        "One number, or one for each antenna (1,1,0,2); 0 switches that antenna off.",
    ),
]
AntennaGroup = Annotated[
    int | None,
    _budget(
        "N", "--antenna-power is for each run of N antennas together, such as an access point."
    ),
]
ForRate = Annotated[
    bool,
    typer.Option(
        "--for-rate",
        help="Spend the budget on rate, in place of --sinr-db: store the SINR that each user can "
        "be promised at --outage, and leave users out where that pays.",
        rich_help_panel="Budget",
    ),
]

BlockError = Annotated[
    float | None,
    _band(
        "FRACTION",
        "Send each user one coded block over the frequency axis: choose the users, their beams and "
        "the fastest MCS that loses at most this share, up to 0.5. Needs a budget. With "
        f"--mcs-table alone, {DEFAULT_BLOCK_ERROR}.",
    ),
]
McsTable = Annotated[
    str | None,
    _band(
        "TABLE",
        "1 or 2 for NR's MCS tables, or a text file with the columns efficiency, threshold_db and "
        f"beta. By default, {DEFAULT_MCS_TABLE}.",
    ),
]
BandSubcarriers = Annotated[
    int | None,
    _band(
        "COUNT",
        "The subcarriers of the band, of which the tones are samples. The plan then allows for "
        "the channel between the tones, and for NR's code blocks.",
    ),
]
MaxLayers = Annotated[
    int | None,
    _band(
        "COUNT",
        "The most layers in all. With a receive axis, --group-tones or --band-subcarriers, 16 by "
        "default.",
    ),
]

Weights = Annotated[
    bool,
    _running("Whether to store w, which is as large as the channels.", "--weights/--no-weights"),
]
Overwrite = Annotated[
    bool, _running("Replace an existing output, once the new one is complete.", "--overwrite")
]
Resume = Annotated[
    bool, _running("Continue a .zarr output with the same input and settings.", "--resume")
]
ChunkSize = Annotated[
    int | None,
    _running("The most realizations in a chunk. By default, about 16 MB of them.", metavar="COUNT"),
]
Scheduler = Annotated[
    str | None,
    _running("Compute on the Dask cluster at this address (tcp://HOST:PORT).", metavar="ADDRESS"),
]
Shard = Annotated[
    str | None,
    _running(
        "Do only part I of N, with I from 0 to N-1. All parts write to one .zarr output.",
        metavar="I/N",
    ),
]


def parse_antenna_power(text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise ValueError(
            f"--antenna-power takes a number (0.5) or several (1,1,0,2); got {text!r}"
        ) from None


def parse_shard(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    try:
        index, count = map(int, text.split("/"))
    except ValueError:
        raise ValueError(f"--shard takes I/N, such as 0/3; got {text!r}") from None
    return index, count

"""The flags that say how to read channels: one for each field of `Reading`."""

from typing import Annotated, Any

import typer

from offsetjax.datasets._reading import users
from offsetjax.datasets._reading.meaning.parts import NO_IMAGINARY_PART
from offsetjax.datasets._reading.meaning.presets import LAYOUTS
from offsetjax.datasets._reading.options import PRECISIONS


def _flag(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Reading")


def _per_user(name: str, text: str) -> Any:
    return _flag(name, "NAME", f"The variable in FILE that holds each user's {text}")


# Text, because a Path would not keep a glob as it was typed.
Path = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="Channels from NumPy, MATLAB or Octave, or as HDF5, netCDF, Zarr or text; or a folder "
        "or quoted glob of these.",
    ),
]
Variable = Annotated[
    str | None,
    _flag(
        "--variable",
        "NAME",
        "The channels' variable, if there are several: H, group/H, run.H or 'H{2}'. 'H{:}' stacks "
        "cells along a new first axis.",
    ),
]
ImagVariable = Annotated[
    str | None,
    _flag(
        "--imag-variable",
        "NAME",
        f"The imaginary part, if --variable is the real part; {NO_IMAGINARY_PART} for channels "
        "that are real.",
    ),
]
PhaseVariable = Annotated[
    str | None,
    _flag(
        "--phase-variable", "NAME", "The phase in radians, if --variable is the linear amplitude."
    ),
]
PhaseDegrees = Annotated[bool, _flag("--phase-degrees", None, "That phase is in degrees.")]
Axes = Annotated[
    str | None,
    _flag(
        "--axes",
        "NAMES",
        "batch, time, frequency, user, receive (a handset's antennas, for --layers or "
        "--block-error), antenna, path "
        "(for --delays) or complex (real and imaginary parts) for each "
        "axis, in the order that the file's own tool shows, such as antenna,user,batch. Repeated "
        "user or antenna axes merge, the last running fastest; the first three are kept. MATLAB "
        "files need this or --layout; others default to (..., user, antenna).",
    ),
]
Layout = Annotated[
    str | None,
    _flag(
        "--layout",
        "NAME",
        f"A preset for --axes: {', '.join(LAYOUTS)}. Each receive antenna is a user, unless you "
        "give --layers; subcarriers, symbols and snapshots are precoded one by one.",
    ),
]
Delays = Annotated[
    str | None,
    _flag(
        "--delays",
        "NAME",
        "The variable with each path's delay in seconds, if the channels are paths and not tones. "
        "Needs --subcarriers, --spacing, and a path axis or --layout.",
    ),
]
Subcarriers = Annotated[
    int | None,
    _flag("--subcarriers", "N", "Sum the paths on N tones, from -N/2 to N/2 - 1 spacings."),
]
Spacing = Annotated[float | None, _flag("--spacing", "HZ", "The tones' spacing, such as 30e3.")]
SkipAntennas = Annotated[
    str | None,
    _flag(
        "--skip-antennas",
        "WHICH",
        "Antennas to leave out, as indices from 0 (5,17). The result has no rows for them.",
    ),
]
Layers = Annotated[
    int | None,
    _flag(
        "--layers",
        "COUNT",
        "Send each handset this many streams, on the strongest combinations of its antennas. Needs "
        "a receive axis or --layout. The result keeps the combiners.",
    ),
]
Conjugate = Annotated[
    bool,
    _flag("--conjugate", None, "The file holds h_k, and user k receives h_k^H x: conjugate it."),
]
Users = Annotated[
    str | None,
    _flag(
        "--users",
        "WHICH",
        "The users to serve, or to draw drops from: a count (8 is the first 8), a slice (0:8, the "
        "end excluded) or indices from 0 (1,4,7). By default, all.",
    ),
]
UsersPerDrop = Annotated[
    int | None,
    _flag(
        "--users-per-drop",
        "K",
        "Take the users as a pool, and deal those that are not all zeros or NaN into drops of K.",
    ),
]
Seed = Annotated[int | None, _flag("--seed", "S", "Fixes the drops. By default, 0.")]
Precision = Annotated[
    str | None,
    _flag("--precision", "NAME", f"One of {', '.join(PRECISIONS)}. By default, the file's own."),
]
NoiseVariable = Annotated[
    str | None, _per_user("--noise-variable", "noise power: linear, in the unit of the powers.")
]
ErrorVarianceVariable = Annotated[
    str | None,
    _per_user("--error-variance-variable", "error variance: linear, in the unit of |h|^2."),
]
ErrorNmseDbVariable = Annotated[
    str | None,
    _per_user("--error-nmse-db-variable", "error variance, in dB relative to its mean |h|^2."),
]
SinrDbVariable = Annotated[str | None, _per_user("--sinr-db-variable", "SINR target, in dB.")]


def parse_users(text: str | None) -> users.Users:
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


def parse_antennas(text: str | None) -> list[int] | None:
    if text is None:
        return None
    try:
        return [int(part) for part in text.removesuffix(",").split(",")]
    except ValueError:
        raise ValueError(f"--skip-antennas takes indices from 0 (5,17); got {text!r}") from None

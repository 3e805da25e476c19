"""The arguments of `precode_file`, each declared once. The command and the manual follow these."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from offsetjax._problem.mcs import McsTable
from offsetjax._problem.options import DIRECTIONS

Users = int | slice | Sequence[int] | None
Typed = TypeVar("Typed")


def _flag(topic: str, metavar: str, text: str, default: Any = None) -> Any:
    metadata = {"topic": topic, "metavar": metavar, "help": text}
    return dataclasses.field(default=default, metadata=metadata)


_reading, _link, _target, _budget, _replay, _band, _running = (
    functools.partial(_flag, topic)
    for topic in ("Reading", "Noise and error", "Target", "Budget", "Replay", "Band", "Running")
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadingFlags:
    path: str | os.PathLike[str] = dataclasses.field(kw_only=False)
    variable: str | None = _reading(
        "NAME", "The channels' variable, if there are several: H, group/H, run.H or 'H{:}'."
    )
    axes: str | Sequence[str] | None = _reading(
        "NAMES",
        "batch, time, frequency, user, receive, antenna, path or complex for each axis, such as "
        "antenna,user,batch. MATLAB files need it; others default to (..., user, antenna).",
    )
    layout: str | None = _reading("NAME", "In place of --axes: sionna, deepmimo or quadriga.")
    users: Users = _reading("WHICH", "Only these: a count (8), a slice (0:8) or indices (1,4,7).")
    imag_variable: str | None = _reading("NAME", "The imaginary part; zero for real channels.")
    phase_variable: str | None = _reading("NAME", "The phase, if --variable is the amplitude.")
    phase_degrees: bool = _reading("", "That phase is in degrees, and not radians.", False)
    conjugate: bool = _reading("", "The file holds h_k, and user k receives h_k^H x.", False)
    delays: str | None = _reading("NAME", "Each path's delay in seconds, if the file holds paths.")
    subcarriers: int | None = _reading("N", "Sum those paths on N tones about the carrier.")
    spacing: float | None = _reading("HZ", "The spacing of those tones, such as 30e3.")
    skip_antennas: Sequence[int] | None = _reading("WHICH", "Leave these out, from 0 (5,17).")
    layers: int | None = _reading("COUNT", "Streams for each handset, on its receive axis.")
    users_per_drop: int | None = _reading("K", "Deal a pool of users into drops of K.")
    seed: int | None = _reading("S", "Fixes those drops. By default, 0.")
    precision: str | None = _reading("NAME", "single or double. By default, the file's own.")
    noise_variable: str | None = _link("NAME", "A variable with each user's noise power.")
    error_variance_variable: str | None = _link("NAME", "One with each user's error variance.")
    error_nmse_db_variable: str | None = _link("NAME", "One with each user's relative error in dB.")
    sinr_db_variable: str | None = _target("NAME", "A variable with each user's target in dB.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Flags(ReadingFlags):
    output: str | os.PathLike[str] = dataclasses.field(kw_only=False)
    noise_power: float | None = _link("POWER", "Noise at each user: linear, in the powers' unit.")
    noise_dbm: float | None = _link("DBM", "The same in dBm. Powers then come out in watts.")
    error_nmse_db: float | None = _link(
        "DB", "Channel error over a user's mean |h|^2, such as -20."
    )
    error_variance: float | None = _link("VARIANCE", "Or per antenna, in the unit of |h|^2.")
    sinr_db: float | None = _target("DB", "Each user's SINR target. By default, 6.")
    outage: float | None = _target(
        "FRACTION",
        "The allowed chance of missing it; 0.01 by default. Under a budget it has no default, and "
        "users are left out until it holds.",
    )
    offset: float | None = _target("R", "In its place, a margin in standard deviations.")
    outage_model: str | None = _target("NAME", "exact (the default), gaussian or cantelli.")
    directions: str | None = _target("NAME", f"One of {', '.join(DIRECTIONS)}.")
    loading: str = _target("NAME", "full, or simplified, which follows the Gaussian rule.", "full")
    total_power: float | None = _budget(
        "POWER", "A budget for each realization, in the noise's unit."
    )
    total_power_dbm: float | None = _budget("DBM", "The same in dBm. A linear noise is then watts.")
    antenna_power: float | Sequence[float] | None = _budget(
        "POWER", "The most for each antenna: one number, or a list (1,1,0,2) where 0 is off."
    )
    antenna_group: int | None = _budget("N", "Each such limit is on N antennas together.")
    max_outage: float | None = _budget("FRACTION", "What --outage stands for under a budget.")
    min_offset: float | None = _budget("R", "What --offset stands for under a budget.")
    max_offset: float | None = _budget("R", "Save power above this offset, once the outage holds.")
    objective: str | None = _budget("NAME", "fair or average; with --for-rate, sum or fair.")
    for_rate: bool = _budget(
        "", "In place of a target, find the SINRs that --outage allows.", False
    )
    delay: int | None = _replay(
        "STEPS", "In place of an error: replay the time axis, and judge beams this many steps on."
    )
    history: int | None = _replay("COUNT", "The soundings to learn from. By default, half.")
    predict: bool | None = _replay(
        "", "Design for a forecast, as by default, or the last sounding."
    )
    group_tones: int | None = _replay("G", "One precoder for G tones, also in a band.")
    block_error: float | None = _band(
        "FRACTION", "Plan each band, with the fastest MCS that loses at most this share of blocks."
    )
    mcs_table: McsTable | int | str | os.PathLike[str] | None = _band(
        "TABLE", "NR's 1 or 2 (the default), or a text file of efficiency, threshold_db and beta."
    )
    band_subcarriers: int | None = _band(
        "COUNT", "All subcarriers, of which the tones are samples."
    )
    max_layers: int | None = _band("COUNT", "The most layers in all.")
    overwrite: bool = _running("", "Replace an existing output, once the new one is whole.", False)
    weights: bool = _running("", "Whether to store w, which is as large as the channels.", True)
    resume: bool = _running("", "Continue a .zarr output with the same input and flags.", False)
    chunk_size: int | None = _running("COUNT", "The most realizations at once. By default, 16 MB.")
    shard: tuple[int, int] | None = _running("I/N", "Do part I of N, from 0, of one .zarr output.")
    scheduler: str | None = _running("ADDRESS", "Compute on the Dask cluster at this address.")
    progress: bool = False


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def picked(kind: type[Typed], values: Mapping[str, Any]) -> Typed:
    """A dataclass from those of the values that are its fields."""
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: values[name] for name in names if name in values})


def given(typed: Any) -> dict[str, Any]:
    """The fields of a dataclass that are set."""
    return {name: value for name, value in vars(typed).items() if value is not None}

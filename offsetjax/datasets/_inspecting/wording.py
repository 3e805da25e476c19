"""Measurements and readings in words, and the command for each."""

import shlex
from collections.abc import Iterator

import numpy as np

from offsetjax.datasets._flags import flag_name
from offsetjax.datasets._inspecting import measuring
from offsetjax.datasets._inspecting.candidates import Candidate
from offsetjax.datasets._inspecting.measuring import JUMPS, RELATED, SERIES
from offsetjax.datasets._inspecting.readings import Naming
from offsetjax.datasets._reading.variable import Variable

TONES, SPACING, _FEWEST_SOUNDINGS = 64, "30e3", 16


def measurements(candidate: Candidate) -> Iterator[str]:
    block, (spread, near, _, _) = candidate.block, candidate.measured
    variable, at, gain = candidate.variable, candidate.parts_axis, candidate.gain_db
    name = f"{variable.name or 'the array'}{'' if at is None else f' (axis {at} as complex)'}"
    gaps = f"{np.sum(block == 0)} zero and {np.sum(~np.isfinite(block))} NaN or infinite"
    yield from ("", f"Measured  {name} on {block.size} entries: {gaps}, mean gain {gain:.1f} dB")
    yield f"  {'Axis':<20}{'Size':>8}  Gain spread  Phase   Neighbours are alike, seen along axis"
    called = [*variable.dimensions, *[""] * len(variable.shape)]
    labels = [f"{x} {called[x]}".strip() for x in range(len(variable.shape)) if x != at]
    labels = ["files", *labels] if candidate.files else labels
    for axis, size in enumerate(candidate.shape):
        alike = [
            f"{labels[x]} ({y:.2f})" for x, y in enumerate(near[axis]) if x != axis and y > RELATED
        ]
        phase = "" if size < SERIES else "steady" if near[axis, axis] > JUMPS else "jumps"
        if size > 1:
            row = f"{labels[axis][:20]:<20}{size:>8}{spread[axis]:>10.1f} dB  {phase:<8}"
            yield f"  {row}{', '.join(alike) or 'none'}"
    yield from (f"  Doubt: {doubt}." for doubt in candidate.doubts)


def doubts(naming: Naming) -> list[str]:
    found = naming.doubts
    if "path" in naming.axes.names:
        found += of_delays(naming.candidate.named["delays"], float(SPACING))
    return [f"    But {'; '.join(found)}."] if found else []


def of_delays(delays: Variable, spacing: float) -> Iterator[str]:
    if (longest := measuring.finite(measuring.block_of(delays)).max(initial=0)) * spacing > 100:
        yield (
            f"{delays.name} reaches {longest:.3g}, and is read as seconds. If it is in "
            f"nanoseconds, give the spacing in GHz: --spacing {spacing / 1e9:g}"
        )


def command(path: str, naming: Naming, choose: bool) -> str:
    # The result must not become part of the input.
    output = "../result.npz" if path.rstrip("/") in (".", "*") else "result.npz"
    source = _quote("./" + path if path.startswith("-") else path)
    noise = round(naming.candidate.gain_db / 10) - 2
    time, near = naming.long("time"), naming.candidate.measured.near
    is_series = naming.axes.count("time") >= _FEWEST_SOUNDINGS and not naming.pooled
    is_series = is_series and near[time[0], naming.long("antenna")].max() > RELATED
    error = "--delay 1" if is_series else "--error-nmse-db -20"
    # Real users are often too alike to be served together, and a budget leaves some of them out.
    link = f"--noise-power 1e{noise} {error} --total-power 1 --outage 0.01"
    return f"offsetjax precode {source} -o {output} {reading_flags(naming, choose)} {link}"


def reading_flags(naming: Naming, choose: bool) -> str:
    """`choose` says whether the variable must be named."""
    candidate, names, words = naming.candidate, list(naming.axes.names), []
    for flag, variable in candidate.named.items():
        if variable.name and flag != "delays" and (choose or flag != "variable"):
            words += _option(flag_name(flag), variable.name)
    phase, has_paths = candidate.named.get("phase_variable"), "path" in names
    words += ["--phase-degrees"] if phase and measuring.is_in_degrees(phase) else []
    of_files = names.pop(0) if candidate.files else None
    if candidate.parts_axis is not None:
        names.insert(candidate.parts_axis, "complex")
    elif candidate.block.dtype.kind != "c":
        words += ["--imag-variable", "zero"]
    if of_files == "time":
        names.insert(len(names) if candidate.variable.matlab else 0, "time")
    words += ["--layout", naming.layout] if naming.layout else ["--axes", ",".join(names)]
    if has_paths:
        words += _option("--delays", str(candidate.named["delays"].name))
        words += ["--subcarriers", str(TONES), "--spacing", SPACING]
    words += ["--users-per-drop", str(_served(naming))] if naming.pooled else []
    return " ".join(map(_quote, words))


def outcome(naming: Naming) -> str:
    """A folder is taken to hold files like its first."""
    axes, users = naming.axes, _served(naming)
    count = axes.count("batch") * (axes.count("user") // users)
    count *= TONES if "path" in axes.names else 1
    text = f"{count} × {users} × {axes.count('antenna')} (realizations × users × antennas)"
    return f"up to {text}, from a pool of {axes.count('user')}" if naming.pooled else text


def printable(line: str) -> str:
    """A name in a file must not steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in line)


def _served(naming: Naming) -> int:
    per_drop = min(8, max(2, naming.axes.count("antenna") // 4))
    return per_drop if naming.pooled else naming.axes.count("user")


def _option(flag: str, name: str) -> list[str]:
    return [f"{flag}={name}"] if name.startswith("-") else [flag, name]


def _quote(word: str) -> str:
    """For a POSIX shell. A character that a terminal would act on is spelled out."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in word.encode(errors="surrogateescape")) + "'"

"""What a run came to, and what to try when it went badly."""

import dataclasses
import math
from typing import Any

import numpy as np

from offsetjax._result import Status
from offsetjax.datasets._chunks import Arrays


@dataclasses.dataclass(frozen=True)
class Summary:
    """The outcome of precoding a file. `str(summary)` is what the command prints.

    Attributes:
        shape: `(..., K, Nt)` of the channels as they were precoded.
        settings: How the file was read and the design's options, as stored in the result.
        counts: The number of realizations with each `Status`.
        empty: The number of realizations whose channel is all zeros.
        infeasible: The number of the others that are `INFEASIBLE`.
        feasible: The number of realizations that serve at least one user.
        median_power: Their median total power, in the unit of `noise_power`; None without any.
    """

    shape: tuple[int, ...]
    settings: dict[str, Any]
    counts: dict[Status, int]
    empty: int
    infeasible: int
    feasible: int
    median_power: float | None

    def __str__(self) -> str:
        *batch, users, antennas = self.shape
        total = math.prod(batch)
        counts = ", ".join(f"{n} {status.name}" for status, n in self.counts.items() if n)
        lines = [
            f"Read      {_reading(self.settings)}",
            f"Channels  {total} x {users} x {antennas} (realizations x users x antennas), "
            f"in {self.settings['precision']} precision",
            f"Design    {_design(self.settings)}",
            f"Status    {counts}",
            f"Feasible  {self.feasible} of {total}",
        ]
        if self.median_power is not None:
            power = f"{self.median_power:#.4g}".rstrip(".")
            lines[-1] += f", median total power {power} (in the noise power's unit)"
        return "\n".join(lines + _advice(self))


class Tally:
    """Gathers a summary from chunks, which may come in any order."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(Status), np.int64)
        self._empty = self._infeasible = 0
        self._powers: list[np.ndarray] = []

    def add(self, chunk: Arrays) -> None:
        self._counts += np.bincount(chunk["status"], minlength=len(Status))
        self._empty += int(chunk["empty"].sum())
        self._infeasible += int((chunk["status"][~chunk["empty"]] == Status.INFEASIBLE).sum())
        feasible = chunk["served"].any(-1)
        self._powers.append(chunk["power"][feasible].sum(-1, dtype=np.float64))

    def summary(self, shape: tuple[int, ...], settings: dict[str, Any]) -> Summary:
        powers = np.concatenate(self._powers)
        counts = {status: int(self._counts[status]) for status in Status}
        median = float(np.median(powers)) if powers.size else None
        return Summary(shape, settings, counts, self._empty, self._infeasible, powers.size, median)


def _reading(settings: dict[str, Any]) -> str:
    text = settings["input"]
    if settings["variable"]:
        text += f", variable {settings['variable']},"
    pairs = zip(settings["axes"], settings["input_shape"], strict=True)
    text += f" as ({', '.join(f'{name} {size}' for name, size in pairs)})"
    if settings["axes_assumed"]:
        text += "; --axes changes this"
    return text


def _design(settings: dict[str, Any]) -> str:
    if "offset" in settings:
        margin = f"offset {settings['offset']:g}"
    else:
        margin = f"outage {settings['outage']:g} ({settings['outage_model']})"
    return (
        f"SINR {settings['sinr_db']:g} dB, {margin}, "
        f"{settings['directions']} directions, {settings['loading']} loading"
    )


def _advice(summary: Summary) -> list[str]:
    counts, settings = summary.counts, summary.settings
    users, antennas = summary.shape[-2:]
    double = "try --precision double, or " if settings["precision"] == "single" else ""
    lines = []
    if not settings["input_dtype"].startswith("complex"):
        lines.append("The array is real, so the channels were given no imaginary part.")
    if users > antennas:
        lines.append("There are more users than antennas: check that --axes is right.")
    if summary.empty:
        lines.append(f"Realizations that are all zeros, with nobody to serve: {summary.empty}.")
    if 2 * summary.infeasible > sum(counts.values()) - summary.empty:
        margin = "a smaller --offset" if "offset" in settings else "a larger --outage"
        lines += [
            "Most realizations are infeasible: no powers meet the targets with these directions.",
            f"Try fewer --users, a lower --sinr-db, {margin} or other --directions.",
        ]
        if settings.get("error_variance"):
            lines.append("Check too that --error-variance is in the unit of |h|^2.")
    remedies = {
        Status.PARTIAL: "users with a zero channel were left unserved",
        Status.NOT_CONVERGED: f"at the edge of feasibility; {double}ease a target slightly",
        Status.INACCURATE: f"too ill-conditioned; {double}leave out nearly parallel users",
        Status.INVALID_INPUT: "these channels hold NaN, infinity or a number out of range",
    }
    return lines + [
        f"{status.name}: {text}." for status, text in remedies.items() if counts[status]
    ]

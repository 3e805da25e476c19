"""Where the channels' imaginary part comes from."""

from collections.abc import Callable

import numpy as np

from offsetjax.datasets._flags import ReadingFlags, flag_name
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.variable import Box, Variable, as_complex, computed, reshaped


def of_channels(named: dict[str, Variable], axes: Axes, flags: ReadingFlags) -> list[Variable]:
    """One array, or a real and an imaginary one."""
    variable = named["variable"]
    sources = {
        "its complex type": variable.is_complex,
        "the complex axis": "complex" in axes.names,
        "--imag-variable": flags.imag_variable is not None,
        "--phase-variable": flags.phase_variable is not None,
    }
    if len(given := [source for source, present in sources.items() if present]) > 1:
        raise ValueError(f"{variable} gets an imaginary part from both {given[0]} and {given[1]}")
    if not given:
        raise ValueError(
            f"{variable} is real, and may be half of a pair. Give --imag-variable NAME, "
            "--phase-variable NAME, a complex axis in --axes, or --imag-variable zero if the "
            "channels are real. offsetjax inspect lists the readings"
        )
    for flag in named.keys() & {"imag_variable", "phase_variable"}:
        other = named[flag]
        if other.is_complex or other.shape != variable.shape or other.name == variable.name:
            raise ValueError(f"{flag_name(flag)} must be another real array like {variable}")
        is_polar = flag == "phase_variable"
        return [polar(variable, other, flags.phase_degrees)] if is_polar else [variable, other]
    return [variable]


def polar(amplitude: Variable, phase: Variable, degrees: bool) -> Variable:
    def join(size: np.ndarray, angle: np.ndarray) -> np.ndarray:
        if (size < 0).any():
            raise ValueError(
                f"{amplitude} has negative entries, as if in dB. With --phase-variable, "
                "--variable is the linear amplitude |h|"
            )
        radians = np.radians(angle, dtype=float) if degrees else angle.astype(float)
        with np.errstate(invalid="ignore"):  # the phase of nothing is often saved as NaN
            return np.where(size == 0, 0, size * np.exp(1j * radians))

    return joined(amplitude, phase, join)


def joined(one: Variable, two: Variable, join: Callable[..., np.ndarray] = as_complex) -> Variable:
    dtype = np.result_type(np.complex64, one.dtype, two.dtype)
    return computed(one, dtype, lambda box: join(one.fetch(box), two.fetch(box)))


def as_one(parts: list[Variable], axes: Axes) -> tuple[Variable, Axes]:
    """One array of the axes' shape that holds both parts, and its axes."""
    whole = reshaped(joined(parts[0], parts[1]) if len(parts) == 2 else parts[0], axes.shape)
    if "complex" not in axes.names:
        return whole, axes
    at = axes.names.index("complex")

    def fetch(box: Box) -> np.ndarray:
        return as_complex(*np.moveaxis(whole.fetch((*box[:at], slice(0, 2), *box[at:])), at, 0))

    rest = axes.without(at)
    return computed(whole, np.result_type(whole.dtype, np.complex64), fetch, shape=rest.shape), rest

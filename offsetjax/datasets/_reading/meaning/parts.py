"""Where the channels' imaginary part comes from."""

import numpy as np

from offsetjax.datasets._reading.formats import Box, Fetch, Unclear, Variable
from offsetjax.datasets._reading.formats.base.variable import as_complex, computed, joined, reshaped
from offsetjax.datasets._reading.meaning.axes import Axes

# As the imaginary variable, this says that the channels really are real.
NO_IMAGINARY_PART = "zero"


def check_one_source(variable: Variable, axes: Axes, flags: dict[str, bool]) -> bool:
    """Whether the imaginary part is given. Twice is an error."""
    sources = {"its complex type": variable.is_complex, "the complex axis": "complex" in axes.names}
    given = [source for source, present in (sources | flags).items() if present]
    if len(given) > 1:
        raise ValueError(f"{variable} gets an imaginary part from both {given[0]} and {given[1]}")
    return bool(given)


def check_partner(variable: Variable, other: Variable, flag: str) -> None:
    if other.is_complex or other.shape != variable.shape or other.name == variable.name:
        raise ValueError(
            f"{flag} must be another real array like {variable}; got {other}, {other.dtype}"
        )


def half_of_a_pair(variable: Variable, others: list[Variable], names: list[str]) -> Unclear:
    """`names` are those that the axes would have, were the last one not among them."""
    twins = [x for x in others if x.name != variable.name and not x.is_complex]
    twins = [x for x in twins if x.shape == variable.shape]
    remedies = [f"--imag-variable {twins[0].name} (or --phase-variable)"] if twins else []
    if variable.shape[-1] == 2 and len(variable.shape) > 2:
        remedies.append(f"--axes {','.join(names)},complex if the last axis holds both parts")
    remedy = ", or ".join(remedies) or "--imag-variable NAME or a complex axis in --axes"
    return Unclear(
        f"{variable} is real, and may be half of a pair of real and imaginary parts. Give "
        f"{remedy}, or --imag-variable {NO_IMAGINARY_PART} if the channels are real"
    )


def polar(amplitude: Variable, phase: Variable, degrees: bool) -> Variable:
    def join(size: np.ndarray, angle: np.ndarray) -> np.ndarray:
        if (size < 0).any():
            raise ValueError(
                f"{amplitude} has negative entries, as if in dB. With --phase-variable, "
                "--variable is the linear amplitude |h|"
            )
        radians = np.radians(angle, dtype=float) if degrees else angle.astype(float)
        with np.errstate(invalid="ignore"):
            # The phase of nothing is often saved as NaN.
            return np.where(size == 0, 0, size * np.exp(1j * radians))

    return joined(amplitude, phase, join)


def as_one(parts: tuple[Variable, ...], axes: Axes) -> tuple[Variable, Axes]:
    """One array of the axes' shape that holds both parts, and its axes."""
    whole = reshaped(joined(*parts) if len(parts) == 2 else parts[0], axes.shape)
    if "complex" not in axes.names:
        return whole, axes
    at = axes.names.index("complex")
    rest = axes.without(at)

    def open_() -> Fetch:
        fetch = whole.open()

        def both(box: Box) -> np.ndarray:
            return as_complex(*np.moveaxis(fetch((*box[:at], slice(0, 2), *box[at:])), at, 0))

        return both

    return computed(whole, np.result_type(whole.dtype, np.complex64), open_, shape=rest.shape), rest

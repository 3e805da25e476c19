"""Everything that says how to read a dataset."""

import dataclasses
import math
import numbers
import os
from collections.abc import Sequence

import numpy as np

from offsetjax._problem.checks import check_count
from offsetjax._problem.options import check_option
from offsetjax.datasets._reading.limits import MAX_SUBCARRIERS
from offsetjax.datasets._reading.meaning.parts import NO_IMAGINARY_PART
from offsetjax.datasets._reading.meaning.presets import LAYOUTS
from offsetjax.datasets._reading.users import Users

PRECISIONS = {"single": "complex64", "double": "complex128"}
VALUE_FLAGS = {
    "noise_power": "--noise-variable",
    "error_variance": "--error-variance-variable",
    "error_nmse_db": "--error-nmse-db-variable",
    "sinr_db": "--sinr-db-variable",
}


@dataclasses.dataclass(frozen=True)
class Reading:
    """A field for each of the command's reading flags. `path` is a file, a folder or a glob."""

    path: str
    variable: str | None = None
    imag_variable: str | None = None
    axes: str | Sequence[str] | None = None
    layout: str | None = None
    conjugate: bool = False
    users: Users = None
    users_per_drop: int | None = None
    seed: int | None = None
    precision: str | None = None
    noise_variable: str | None = None
    error_variance_variable: str | None = None
    error_nmse_db_variable: str | None = None
    sinr_db_variable: str | None = None
    layers: int | None = None
    phase_variable: str | None = None
    phase_degrees: bool = False
    delays: str | None = None
    subcarriers: int | None = None
    spacing: float | None = None
    skip_antennas: Sequence[int] | None = None
    timed: bool = False  # a layout names its time and frequency axes
    keeps_handsets: bool = False  # without `layers`, a receive axis gives a row for each antenna

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", os.fspath(self.path))

    @property
    def other_variables(self) -> dict[str, str]:
        """The names of those besides the channels' own, by their flags."""
        flags = ("--imag-variable", "--phase-variable", "--delays", *VALUE_FLAGS.values())
        names = {flag: getattr(self, flag[2:].replace("-", "_")) for flag in flags}
        if self.imag_variable == NO_IMAGINARY_PART:
            del names["--imag-variable"]
        return {flag: name for flag, name in names.items() if name is not None}

    def check(self) -> None:
        """What can be judged without the file."""
        if self.precision is not None:
            check_option("--precision", self.precision, PRECISIONS)
        if self.layout is not None:
            check_option("--layout", self.layout, LAYOUTS)
            if self.axes is not None:
                raise ValueError("--layout is a preset for --axes; give one of them")
        if self.layers is not None:
            check_count("--layers", self.layers)
        if self.users_per_drop is not None:
            check_count("--users-per-drop", self.users_per_drop)
        if self.seed is not None:
            if self.users_per_drop is None:
                raise ValueError("--seed draws the drops of --users-per-drop, and needs it")
            if not isinstance(self.seed, int | np.integer) or not 0 <= self.seed < 2**32:
                raise ValueError(f"--seed must be from 0 to {2**32 - 1}; got {self.seed!r}")
        if self.error_variance_variable is not None and self.error_nmse_db_variable is not None:
            raise ValueError("give --error-variance-variable or --error-nmse-db-variable, not both")
        if self.phase_degrees and self.phase_variable is None:
            raise ValueError("--phase-degrees is the unit of --phase-variable, and needs it")
        self._check_tones()

    def _check_tones(self) -> None:
        given = [each is not None for each in (self.delays, self.subcarriers, self.spacing)]
        if not any(given):
            return
        if not all(given):
            raise ValueError("--delays, --subcarriers and --spacing go together; give all three")
        if check_count("--subcarriers", self.subcarriers) > MAX_SUBCARRIERS:
            raise ValueError(
                f"{self.subcarriers} subcarriers is above the limit of {MAX_SUBCARRIERS}"
            )
        if not isinstance(self.spacing, numbers.Real) or not 0 < self.spacing < math.inf:
            raise ValueError(f"--spacing must be positive and finite, in Hz; got {self.spacing!r}")

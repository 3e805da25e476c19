"""Everything that says how to read a dataset."""

import dataclasses
import os
from collections.abc import Sequence

import numpy as np

from offsetjax._problem.checks import check_count
from offsetjax._problem.options import check_option
from offsetjax.datasets._reading.presets import LAYOUTS
from offsetjax.datasets._reading.users import Users

PRECISIONS = {"single": "complex64", "double": "complex128"}
# As the imaginary variable, this says that the channels really are real.
NO_IMAGINARY_PART = "zero"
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
    timed: bool = False  # a layout names its time and frequency axes

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", os.fspath(self.path))

    @property
    def value_variables(self) -> dict[str, str]:
        """The variable that holds each of the design's arguments, where one does."""
        names = {
            argument: getattr(self, flag[2:].replace("-", "_"))
            for argument, flag in VALUE_FLAGS.items()
        }
        return {argument: name for argument, name in names.items() if name is not None}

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

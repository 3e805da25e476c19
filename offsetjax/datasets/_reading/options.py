"""How to read a dataset, and the checks of that: without the file, and then against its sizes."""

import dataclasses
import math
import numbers
import os
from collections.abc import Sequence

import numpy as np

from offsetjax._problem.checks import check_count
from offsetjax._problem.options import check_option
from offsetjax.datasets._flags import ReadingFlags, flag_name
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.meaning.layouts import LAYOUTS

PRECISIONS = {"single": "complex64", "double": "complex128"}
NO_IMAGINARY_PART = "zero"  # as the imaginary variable, it says that the channels really are real
VALUE_FLAGS = {
    "noise_power": "noise_variable",
    "error_variance": "error_variance_variable",
    "error_nmse_db": "error_nmse_db_variable",
    "sinr_db": "sinr_db_variable",
}
# Beyond these, a header is wrong or an axis is misnamed. Work grows with the cube of the users.
MAX_USERS, MAX_ANTENNAS, MAX_SUBCARRIERS, _MAX_REALIZATIONS = 1024, 16_384, 65_536, 10**9
_LIMITS = {
    "antenna": ("antennas", MAX_ANTENNAS),
    "receive": ("antennas on a handset", 256),
    "user": ("stored users", 10**8),
    "batch": ("realizations", _MAX_REALIZATIONS),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading(ReadingFlags):
    timed: bool = False  # a layout names its time and frequency axes
    keeps_handsets: bool = False  # without `layers`, a receive axis gives a row for each antenna

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", os.fspath(self.path))
        for name, allowed in (("precision", PRECISIONS), ("layout", LAYOUTS)):
            if getattr(self, name) is not None:
                check_option(flag_name(name), getattr(self, name), allowed)
        for name in ("layers", "users_per_drop", "subcarriers"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_count(flag_name(name), getattr(self, name)))
        if self.layout is not None and self.axes is not None:
            raise ValueError("--layout is a preset for --axes; give one of them")
        if self.seed is not None and self.users_per_drop is None:
            raise ValueError("--seed draws the drops of --users-per-drop, and needs it")
        if not isinstance(self.seed or 0, numbers.Integral) or not 0 <= (self.seed or 0) < 2**32:
            raise ValueError(f"--seed must be from 0 to {2**32 - 1}; got {self.seed!r}")
        if self.phase_degrees and self.phase_variable is None:
            raise ValueError("--phase-degrees is the unit of --phase-variable, and needs it")
        if len({each is None for each in (self.delays, self.subcarriers, self.spacing)}) > 1:
            raise ValueError("--delays, --subcarriers and --spacing go together; give all three")
        if (self.subcarriers or 0) > MAX_SUBCARRIERS:
            raise ValueError(f"--subcarriers is above the limit of {MAX_SUBCARRIERS}")
        spacing = 1 if self.spacing is None else self.spacing
        if not isinstance(spacing, numbers.Real) or not 0 < spacing < math.inf:
            raise ValueError(f"--spacing must be positive and finite, in Hz; got {spacing!r}")

    @property
    def other_variables(self) -> dict[str, str]:
        """The names of those besides the channels' own, by their arguments."""
        flags = ("imag_variable", "phase_variable", "delays", *VALUE_FLAGS.values())
        names = {flag: getattr(self, flag) for flag in flags if getattr(self, flag) is not None}
        if self.imag_variable == NO_IMAGINARY_PART:
            del names["imag_variable"]
        return names

    def check_sizes(self, axes: Axes) -> None:
        for name, (what, limit) in _LIMITS.items():
            if axes.count(name) > limit:
                raise ValueError(
                    f"{axes.count(name)} {what} is above the limit of {limit}; check that "
                    f"--axes {','.join(axes.names)} is right for shape {axes.shape}"
                )
        if self.layers is None and "receive" in axes.names and not self.keeps_handsets:
            raise ValueError(
                "a receive axis needs --layers, the streams for each handset, or --block-error, "
                "which chooses them. To serve each antenna as a user, call the axis user"
            )
        if self.layers is not None and "receive" not in axes.names:
            raise ValueError("--layers needs the handsets' antennas: call their axis receive")
        antennas = axes.count("antenna") - len(self.skipped(axes))
        if (self.layers or 1) > (most := min(axes.count("receive"), antennas)):
            raise ValueError(
                f"--layers must be at most {most}, for handsets of {axes.count('receive')} "
                f"antennas and a base station of {antennas}; got {self.layers}"
            )
        chosen = len(self.chosen_users(axes))
        users = self.users_per_drop or chosen
        if (served := users * (self.layers or axes.count("receive"))) > MAX_USERS:
            raise ValueError(
                f"{served} users at once is above the limit of {MAX_USERS}; check --axes, take "
                "fewer with --users, or deal a pool into small drops with --users-per-drop"
            )
        if chosen // users * axes.count("batch") > _MAX_REALIZATIONS:
            raise ValueError(f"the drops make over {_MAX_REALIZATIONS} realizations; take --users")

    def skipped(self, axes: Axes) -> list[int]:
        listed = () if self.skip_antennas is None else np.ravel(self.skip_antennas).tolist()
        indices = sorted({*_indices("--skip-antennas", listed, axes.count("antenna"))})
        if len(indices) == axes.count("antenna"):
            raise ValueError("--skip-antennas leaves no antenna")
        return indices

    def chosen_users(self, axes: Axes) -> Sequence[int]:
        """From a count, a slice or a list. Unlike in NumPy, a slice may not overshoot."""
        users, stored = slice(None) if self.users is None else self.users, axes.count("user")
        if isinstance(users, int | np.integer) and not isinstance(users, bool):
            if not 1 <= users <= stored:
                raise ValueError(f"--users must count from 1 to the {stored} stored; got {users}")
            return range(users)
        if isinstance(users, slice):
            if max(abs(users.start or 0), abs(users.stop or 0)) > stored or users.step == 0:
                raise ValueError(f"--users reaches beyond the {stored} stored, or has a step of 0")
            chosen: Sequence[int] = range(stored)[users]
        else:
            chosen = _indices("--users", np.ravel(users).tolist(), stored)
            if len(set(chosen)) < len(chosen):
                raise ValueError("--users names the same user twice")
        if not chosen:
            raise ValueError("--users selects no user")
        return chosen


def _indices(flag: str, indices: Sequence[int], count: int) -> list[int]:
    for index in indices:
        if type(index) is not int or not 0 <= index < count:
            mask = "; for a mask, give numpy.flatnonzero(mask)" if type(index) is bool else ""
            raise ValueError(f"{flag} must hold indices from 0 to {count - 1}; got {index!r}{mask}")
    return list(indices)

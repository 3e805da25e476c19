"""A stored array seen as a flat run of realizations, read one range at a time."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax._arguments import check_option
from offsetjax.datasets._axes import Axes, name_axes
from offsetjax.datasets._readers import choose_variable
from offsetjax.datasets._users import Users, select_users

PRECISIONS = {"single": "complex64", "double": "complex128"}


@dataclasses.dataclass(frozen=True, eq=False)
class Channels:
    path: Path
    variable: str | None
    array: np.ndarray
    axes: Axes
    axes_assumed: bool
    users: tuple[int, ...]
    precision: str

    def __len__(self) -> int:
        return self.axes.count("batch")

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(PRECISIONS[self.precision])

    @property
    def shape(self) -> tuple[int, ...]:
        """`(..., users, antennas)`, with the file's batch axes in their stored order."""
        return (*self.axes.sizes("batch"), len(self.users), self.axes.count("antenna"))

    def read(self, start: int, stop: int) -> np.ndarray:
        h = self.axes.read(self.array, start, stop)
        if self.users != tuple(range(h.shape[1])):
            h = h.take(self.users, axis=1)
        with np.errstate(over="ignore"):  # infinity comes out as INVALID_INPUT
            return np.ascontiguousarray(h, self.dtype)

    def record(self) -> dict[str, Any]:
        """How the file was read, in JSON's types."""
        return {
            "input": self.path.name,
            "input_shape": list(self.axes.shape),
            "input_dtype": self.array.dtype.name,
            "variable": self.variable,
            "axes": list(self.axes.names),
            "axes_assumed": self.axes_assumed,
            "users": list(self.users),
            "precision": self.precision,
        }


def open_channels(
    path: Path,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    users: Users = None,
    precision: str | None = None,
) -> Channels:
    """Check all that the header allows, and only then load or map the array."""
    if precision is not None:
        check_option("--precision", precision, PRECISIONS)
    stored = choose_variable(path, variable)
    named = name_axes(stored, axes)
    chosen = select_users(users, named.count("user"))
    array = stored.load()
    if axes is None and array.shape[-1] == 2 and not np.iscomplexobj(array):
        raise ValueError(
            f"{stored} is real, and its last axis may hold real and imaginary parts. Save it as "
            f"complex, or add --axes {','.join(named.names)} if these are two antennas"
        )
    if precision is None:
        precision = "single" if np.can_cast(array.dtype, np.complex64) else "double"
    return Channels(path, stored.name, array, named, axes is None, chosen, precision)

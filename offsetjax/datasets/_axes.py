"""What each axis of a stored array means."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from offsetjax.datasets._readers import Variable

AXIS_NAMES = ("batch", "user", "antenna")


@dataclasses.dataclass(frozen=True)
class Axes:
    """A name and a size for each stored axis. Axes that share a name merge, the last fastest."""

    names: tuple[str, ...]
    shape: tuple[int, ...]

    def sizes(self, name: str) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self._positions(name))

    def count(self, name: str) -> int:
        return math.prod(self.sizes(name))

    def read(self, array: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Realizations `start:stop` as `(n, users, antennas)`. No other part of `array` is read."""
        order = [axis for name in AXIS_NAMES for axis in self._positions(name)]
        # The new leading axis gives an array with no batch axis something to index.
        view = array.reshape(self.shape).transpose(order)[None]
        index = np.unravel_index(np.arange(start, stop), (1, *self.sizes("batch")))
        return np.asarray(view[index]).reshape(-1, self.count("user"), self.count("antenna"))

    def _positions(self, name: str) -> list[int]:
        return [axis for axis, each in enumerate(self.names) if each == name]


def name_axes(variable: Variable, names: str | Sequence[str] | None) -> Axes:
    """Match `names` to the variable's axes. Only NumPy's layout has a default."""
    shape = variable.shape
    if len(shape) < 2 or 0 in shape:
        raise ValueError(f"{variable} holds no channels: it needs two or more axes, none empty")
    if names is None:
        names = _default_names(variable)
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",")]
    for name in names:
        if name not in AXIS_NAMES:
            raise ValueError(f"--axes takes the names {', '.join(AXIS_NAMES)}; got {name!r}")
    for name in ("user", "antenna"):
        if name not in names:
            raise ValueError(f"--axes must name at least one {name} axis of {variable}")
    if variable.matlab and set(names[len(shape) :]) == {"batch"}:
        # MATLAB drops trailing axes of size 1, such as a batch of one.
        shape += (1,) * (len(names) - len(shape))
    if len(names) != len(shape):
        raise ValueError(f"--axes names {len(names)} axes, but {variable} has {len(shape)}")
    return Axes(tuple(names), shape)


def _default_names(variable: Variable) -> list[str]:
    batch = ["batch"] * (len(variable.shape) - 2)
    if variable.matlab:
        example = ",".join(["antenna", "user", *batch])
        raise ValueError(
            f"MATLAB arrays have no usual axis order: name each axis of {variable}, "
            f"for example --axes {example}"
        )
    return [*batch, "user", "antenna"]

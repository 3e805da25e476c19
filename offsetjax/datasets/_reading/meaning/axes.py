"""What each axis of a stored array means."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

from offsetjax.datasets._reading.variable import Box, Variable

Shape = tuple[int, ...]

# All three hold realizations, and they are read in this order.
BATCH_AXES = ("batch", "time", "frequency")
AXIS_NAMES = (*BATCH_AXES, "user", "receive", "antenna", "path", "complex")
# A user's row holds each of its receive antennas in turn.
_KINDS = {"batch": BATCH_AXES, "row": ("receive", "antenna")}


@dataclasses.dataclass(frozen=True)
class Axes:
    """A name and a size for each stored axis. Axes that share a name merge, the last fastest."""

    names: tuple[str, ...]
    shape: tuple[int, ...]

    def positions(self, *names: str) -> list[int]:
        """Here "batch" and "row" each stand for several names."""
        kinds = [kind for name in names for kind in _KINDS.get(name, (name,))]
        return [axis for name in kinds for axis, each in enumerate(self.names) if each == name]

    def sizes(self, name: str) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.positions(name))

    def count(self, name: str) -> int:
        return math.prod(self.sizes(name))

    def without(self, *places: int) -> "Axes":
        kept = [axis for axis in range(len(self.shape)) if axis not in places]
        return Axes(tuple(self.names[i] for i in kept), tuple(self.shape[i] for i in kept))

    def placed(self, shape: Shape, on: Sequence[int], matlab: bool = False) -> Shape | None:
        """`shape` laid on some of these axes, with 1 where it repeats; None if it does not fit."""
        if matlab:  # it drops trailing axes of size 1
            shape += (1,) * (len(on) - len(shape))
        sizes = dict(zip(on, shape, strict=False))
        if len(shape) != len(on) or any(x not in (1, self.shape[i]) for i, x in sizes.items()):
            return None
        return tuple(sizes.get(axis, 1) for axis in range(len(self.shape)))


def split_names(names: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)


def name_axes(variable: Variable, names: list[str] | None, in_folder: bool) -> Axes:
    """Match `names` to the variable's axes. MATLAB arrays have no default."""
    shape = variable.shape
    if len(shape) < (1 if in_folder and names else 2) or 0 in shape:
        raise ValueError(f"{variable} holds no channels: it needs two or more axes, none empty")
    if names is None and variable.matlab:
        raise ValueError(
            f"MATLAB arrays have no usual axis order: with --axes, name each axis of {variable} "
            "batch, user or antenna. offsetjax inspect lists the readings"
        )
    names = ["batch"] * (len(shape) - 2) + ["user", "antenna"] if names is None else names
    for name in names:
        if name not in AXIS_NAMES:
            raise ValueError(f"--axes takes the names {', '.join(AXIS_NAMES)}; got {name!r}")
    if "antenna" not in names:
        raise ValueError(f"--axes must name at least one antenna axis of {variable}")
    for name in ("time", "frequency"):
        if names.count(name) > 1:
            raise ValueError(f"--axes may name one {name} axis; call the others batch")
    if variable.matlab and set(names[len(shape) :]) <= {*BATCH_AXES, "path"}:
        # MATLAB drops trailing axes of size 1, such as a batch of one.
        shape += (1,) * (len(names) - len(shape))
    if len(names) != len(shape):
        hint = ". Name the axes of one file, and time besides if each file is an instant"
        raise ValueError(
            f"--axes names {len(names)} axes, but {variable} has {len(shape)}"
            + (hint if in_folder else "")
        )
    axes = Axes(tuple(names), shape)
    if axes.sizes("complex") not in ((), (2,)):
        raise ValueError(f"--axes may name one complex axis, of size 2, but this is {variable}")
    return axes


def boxes(shape: Sequence[int], start: int, stop: int) -> Iterator[Box]:
    """The few blocks, in order, that make up entries `start:stop` of the flattened `shape`."""
    if not shape:
        yield ()
        return
    row = math.prod(shape[1:])
    while start < stop:
        index, within = divmod(start, row)
        if not within and (rows := (stop - start) // row):
            yield (slice(index, index + rows), *(slice(0, size) for size in shape[1:]))
            start += rows * row
        else:
            end = min(row, within + stop - start)
            for rest in boxes(shape[1:], within, end):
                yield (slice(index, index + 1), *rest)
            start += end - within

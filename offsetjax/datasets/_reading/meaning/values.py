"""Variables that hold a value for each user, such as the noise power."""

from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.variable import Variable


def line_up(variable: Variable, axes: Axes, flag: str) -> tuple[int, ...]:
    """The variable's shape with an axis for each of the channels', of size 1 where it repeats."""
    if variable.is_complex:
        raise ValueError(f"{flag} must name real numbers, but {variable} is complex")
    every, kept = range(len(axes.shape)), sorted(axes.positions("batch", "user"))
    fits = {axes.placed(variable.shape, on, variable.matlab) for on in (kept, every)}
    fits.add(axes.placed(variable.shape, axes.positions("user")))
    # MATLAB has no vectors, only rows and columns.
    is_vector = len(variable.shape) == 1 or (variable.matlab and variable.size in variable.shape)
    if variable.size == 1:
        fits.add((1,) * len(every))
    elif is_vector:
        users = [axis for axis in axes.positions("user") if axes.shape[axis] > 1]
        fits.add(axes.placed((variable.size,), users[:1]))
    shapes = [x for x in fits if x and all(x[axis] == 1 for axis in every if axis not in kept)]
    if not shapes and variable.size in variable.shape:
        shapes = [x for axis in kept if (x := axes.placed((variable.size,), [axis]))]
    if len(shapes) == 1:
        return shapes[0]
    cause = "could run along more than one axis" if shapes else "does not fit the channels"
    raise ValueError(
        f"{flag}: {variable} {cause}. Save one number, one for each user or sample, or their shape "
        f"without antennas {tuple(axes.shape[axis] for axis in kept)}, where an axis of 1 repeats"
    )

"""The namings of an array's axes that are worth weighing."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from offsetjax.datasets._inspecting import names, odds
from offsetjax.datasets._inspecting.candidates import Candidate
from offsetjax.datasets._reading.formats import Variable
from offsetjax.datasets._reading.meaning import presets
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.meaning.paths import line_up_delays

_MOST_RECEIVE, _MOST_LONG_AXES, _WIDEST_PANEL = 4, 8, 16


class Naming(NamedTuple):
    axes: Axes
    layout: str | None = None  # the tool whose order this is
    order: float | None = None  # the logarithm of that order's odds


def namings(candidate: Candidate, roles: names.Roles) -> Iterator[Naming]:
    shape, paths = candidate.variable.shape, candidate.delays is not None
    twos = [] if candidate.is_complex else [axis for axis, size in enumerate(shape) if size == 2]
    for at in [None, *twos]:
        kept = [axis for axis in range(len(shape)) if axis != at]
        rest = dataclasses.replace(candidate.variable, shape=tuple(shape[axis] for axis in kept))
        free = [*_by_roles([roles[axis] for axis in kept]), *_free(rest.shape, paths)]
        for naming in (*_of_tools(rest), *(Naming(Axes(each, rest.shape)) for each in free)):
            if not _has_its_delays(naming.axes, candidate.delays):
                continue
            if at is not None:
                named = (*naming.axes.names[:at], "complex", *naming.axes.names[at:])
                sizes = shape + naming.axes.shape[len(kept) :]
                naming = Naming(Axes(named, sizes), None, naming.order)
            yield naming


def _has_its_delays(axes: Axes, delays: Variable | None) -> bool:
    with contextlib.suppress(ValueError):
        return "path" not in axes.names or bool(delays and line_up_delays(delays, axes))
    return False


def _of_tools(variable: Variable) -> Iterator[Naming]:
    shape, named_coeff = variable.shape, "coeff" in names.words(variable.name or "")
    orders = odds.of_layouts(shape, named_coeff, variable.matlab)
    for (layout, order), paths in itertools.product(orders.items(), (False, True)):
        for named in presets.meanings(layout, variable, paths):
            axes = Axes(named, shape + (1,) * (len(named) - len(shape)))
            # DeepMIMO puts out pools, and QuaDRiGa's tones lie in an order that anyone might use.
            is_pool = axes.count("user") > axes.count("antenna")
            if {"deepmimo": is_pool, "quadriga": paths}.get(layout, True):
                yield Naming(axes, layout, order)


def _by_roles(roles: names.Roles) -> Iterator[tuple[str, ...]]:
    for ends in ({"rx": "user", "tx": "antenna"}, {"rx": "antenna", "tx": "user"}):
        meant = ends | {"frequency": "batch", "time": "batch"}
        named = tuple(meant.get(role or "", role or "batch") for role in roles)
        if {"user", "antenna"} <= set(named) and "complex" not in named and named.count("path") < 2:
            yield named
            yield tuple("batch" if name == "user" else name for name in named)


def _free(shape: tuple[int, ...], paths: bool) -> Iterator[tuple[str, ...]]:
    """The antennas, an axis each for any users and paths, and a handset's antennas beside them."""
    long = [axis for axis, size in enumerate(shape) if size > 1]
    if len(long) > _MOST_LONG_AXES:
        return
    lone = [axis for axis, size in enumerate(shape) if size == 1][-1:]
    choices = _arrays(shape, long), [*long, *lone, None], [None, *long * paths]
    for antennas, user, path in itertools.product(*choices):
        if user in antennas or (path is not None and path in (user, *antennas)):
            continue
        chosen = {user: "user", path: "path"} | dict.fromkeys(antennas, "antenna")
        yield tuple(chosen.get(axis, "batch") for axis in range(len(shape)))
        for beside in () if user is None else (antennas[0] - 1, antennas[-1] + 1, user + 1):
            if beside in long and beside not in chosen and shape[beside] <= _MOST_RECEIVE:
                merged = chosen | {beside: "user"}
                yield tuple(merged.get(axis, "batch") for axis in range(len(shape)))


def _arrays(shape: tuple[int, ...], long: list[int]) -> Iterator[list[int]]:
    """One axis, or short ones side by side: a panel's rows, columns and polarisations."""
    yield from ([axis] for axis in long)
    for count in (2, 3):
        for run in (long[at : at + count] for at in range(len(long) - count + 1)):
            if count + 2 <= len(long) and all(shape[axis] <= _WIDEST_PANEL for axis in run):
                yield run

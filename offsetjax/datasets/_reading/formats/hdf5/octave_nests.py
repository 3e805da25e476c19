"""Octave's -hdf5: each variable is a group of a `type` and a `value`."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from offsetjax.datasets._reading.formats.base.nesting import Cells, Nest, Node, Struct, structs
from offsetjax.datasets._reading.formats.base.ranges import OCTAVE_RANGES, octave_range
from offsetjax.datasets._reading.formats.base.variable import (
    OCTAVE_NUMBERS,
    Alias,
    Refused,
    Variable,
    renamed,
)
from offsetjax.datasets._reading.formats.hdf5 import arrays

_NESTS = ("cell", "struct", "scalar struct")


def is_variable(node: Any) -> bool:
    return "OCTAVE_NEW_FORMAT" in node.attrs


def entries(path: Path, name: str, group: Any) -> Iterator[Variable | Refused | Nest | Alias]:
    kind, value = _parts(group)
    if kind in _NESTS:
        yield Nest(name, functools.partial(arrays.rooted, path, name, _node))
    else:
        yield renamed(_array(path, group, kind, value), name)
    # By its path in the file, an array has its axes as h5py shows them.
    for inner, dataset in _outside_cells(f"{name}/value", kind, value):
        if isinstance(raw := arrays.describe_member(path, dataset, matlab=False), Variable):
            yield Alias(inner, renamed(raw, inner))


def _outside_cells(name: str, kind: str, value: Any, depth: int = 4) -> Iterator[tuple[str, Any]]:
    if OCTAVE_NUMBERS.fullmatch(kind):
        yield name, value
    elif kind in _NESTS and depth and hasattr(value, "keys") and len(value) <= 64:
        for field, group in arrays.children(value).items():
            if is_variable(group):
                yield from _outside_cells(f"{name}/{field}/value", *_parts(group), depth - 1)


def _parts(group: Any) -> tuple[str, Any]:
    parts = arrays.children(group)
    kind = parts["type"]
    if not arrays.is_inside(kind) or kind.size != 1 or kind.nbytes > 256:
        raise ValueError("an Octave variable has no type")
    return arrays.text(kind[()]), parts.get("value")


def _array(path: Path, group: Any, kind: str, value: Any) -> Variable | Refused:
    if kind in OCTAVE_RANGES and arrays.is_inside(value) and value.shape == ():
        return octave_range(*(float(value[()][x]) for x in ("base", "limit", "increment")))
    if not OCTAVE_NUMBERS.fullmatch(kind):
        return Refused(None, f"is an Octave {kind}, not a dense numeric array")
    if "OCTAVE_EMPTY_MATRIX" in {*group.attrs, *value.attrs}:
        return Refused(None, "is empty")
    return arrays.describe_member(path, value, matlab=True)


def _node(path: Path, group: Any) -> Node:
    kind, value = _parts(group)
    if kind not in _NESTS:
        return _array(path, group, kind, value)
    if not hasattr(value, "keys"):
        return Refused(None, "is empty")
    if kind == "cell":
        return _cells(path, value)
    fields = {name: functools.partial(_node, path, x) for name, x in arrays.children(value).items()}
    if kind == "scalar struct" or not fields:
        return Struct(fields)
    columns = {name: cells for name, get in fields.items() if isinstance(cells := get(), Cells)}
    if len({each.shape for each in columns.values()}) != 1:
        return Refused(None, "is empty")
    shape = next(iter(columns.values())).shape
    return structs(shape, {name: each.item for name, each in columns.items()})


def _cells(path: Path, value: Any) -> Node:
    sizes = arrays.child(value, "dims")
    if not arrays.is_inside(sizes) or sizes.size > 32:
        raise ValueError("an Octave cell has no size")
    shape = tuple(sizes[...].tolist()[::-1])
    if min(shape) < 0:
        raise ValueError(f"a header claims shape {shape}")
    count = math.prod(shape)

    def item(index: int) -> Node:
        return _node(path, arrays.child(value, f"_{index:0{len(str(count))}}"))

    return arrays.refuse_cells(count) or Cells(shape, item)

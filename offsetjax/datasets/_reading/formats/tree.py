"""Groups, structs and cells, and the names of what is in them: `run/H`, `H{2}`, `ue*.h`."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from offsetjax.datasets._faults import Unreadable
from offsetjax.datasets._reading.variable import Refused, Variable, stacked

MAX_CELLS, MAX_DEPTH = 10**6, 16
_PROBED_CELLS, _MOST_VISITS, _MOST_NAMED = 8, 5000, 12
_INDICES = re.compile(r"(\{[^{}()]*\}|\([^{}()]*\))(.*)", re.DOTALL)


@dataclasses.dataclass(frozen=True)
class Group:
    """A file, a group in it, or a struct. A member is looked into only if that is needed."""

    members: Mapping[str, Callable[[], "Node"]]
    separator: str = "."
    close: Callable[[], None] = lambda: None


@dataclasses.dataclass(frozen=True)
class Cells:
    """A cell array or, with round brackets, an array of structs."""

    shape: tuple[int, ...]
    item: Callable[[int], "Node"]  # by its place in MATLAB's order, from 0
    brackets: str = "{}"


Node = Variable | Refused | Group | Cells


def structs(fields: Mapping[str, Node]) -> Node:
    """From a cell array for each field."""
    columns = {name: cells for name, cells in fields.items() if isinstance(cells, Cells)}
    if len(columns) < len(fields) or len({cells.shape for cells in columns.values()}) != 1:
        return Refused("is empty")

    def item(index: int) -> Group:
        return Group({name: functools.partial(x.item, index) for name, x in columns.items()})

    shape = next(iter(columns.values())).shape
    return item(0) if math.prod(shape) == 1 else Cells(shape, item, "()")


def select(node: Node, rest: str, name: str = "", most: int = MAX_CELLS) -> Variable:
    """The array that `rest` leads to, from the node of this `name`."""
    if isinstance(node, Refused):
        raise Unreadable(f"{name or 'the array'} {node.reason}")
    if isinstance(node, Variable):
        if rest:
            raise Unreadable(f"{name} is an array of shape {node.shape}, with no fields or cells")
        return dataclasses.replace(node, name=name or None)
    follow = _members if isinstance(node, Group) else _cells
    front, steps = follow(node, rest, name)  # type: ignore[arg-type]
    if (count := math.prod(front)) > most:
        raise Unreadable(f"{name} makes more than the limit of {MAX_CELLS} cells")
    items = [select(*step, most // count) for step in steps]
    return stacked(items, front) if front else items[0]


_Steps = tuple[tuple[int, ...], Iterator[tuple[Node, str, str]]]  # new axes, and what fills them


def _members(group: Group, rest: str, name: str) -> _Steps:
    """A member's own name may hold dots and slashes, so the longest that fits is taken."""
    rest, before = re.sub(r"^(\([1:]\))?[./]", "", rest), name and name + group.separator
    for end in reversed([*(mark.start() for mark in re.finditer("[./{(]", rest)), len(rest)]):
        own, front = [rest[:end]], ()
        if own[0] not in group.members:
            pattern = re.compile("([0-9]{1,18})".join(map(re.escape, own[0].split("*", 4))))
            found = filter(None, map(pattern.fullmatch, group.members))
            own = [x[0] for x in sorted(found, key=lambda x: list(map(int, x.groups())))]
            front = (len(own),)  # type: ignore[assignment]
        if own:
            return front, ((group.members[x](), rest[end:], before + x) for x in own)
    held = ", ".join(before + x for x in itertools.islice(group.members, _MOST_NAMED))
    raise Unreadable(f"{before + rest!r} is no array: {name or 'it'} holds {held or 'nothing'}")


def _cells(cells: Cells, rest: str, name: str) -> _Steps:
    count, left, right = math.prod(cells.shape), cells.brackets[0], cells.brackets[1]
    if not (found := _INDICES.match(rest)) or rest[0] != left or not count:
        raise Unreadable(
            f"{name} is an array of {count} {'cells' if left == '{' else 'structs'}: take one with "
            f"'{name}{left}1{right}', or stack them all with '{name}{left}:{right}'"
        )
    indices = [each.strip() for each in found[1][1:-1].split(",")]
    shape = (count,) if len(indices) == 1 else cells.shape
    if len(indices) != len(shape) or not all(
        each == ":" or (each.isdecimal() and 1 <= int(each) <= size)
        for each, size in zip(indices, shape, strict=True)
    ):
        raise Unreadable(f"{name} has size {cells.shape}; each index is a colon or counts from 1")
    picks = tuple(slice(None) if each == ":" else int(each) - 1 for each in indices)
    places = np.asarray(np.arange(count).reshape(shape, order="F")[picks])
    named = ((int(place), f"{name}{left}{place + 1}{right}") for place in places.flat)
    return places.shape, ((cells.item(place), found[2], own) for place, own in named)


def leaves(node: Node, visits: Iterator[int], depth: int = 0) -> dict[str, Variable | Refused]:
    """By the rest of their names. References may run in circles, so the search is bounded.

    Cells are listed as one stack if a few of them look alike. Only `select` can read that.
    """
    if isinstance(node, Variable | Refused):
        return {"": node}
    if depth >= MAX_DEPTH or next(visits) > _MOST_VISITS:
        return {"": Refused("holds more than is listed; name an array in it")}
    if isinstance(node, Group):
        return {
            f"{node.separator if depth else ''}{member}{path}": leaf
            for member, get in node.members.items()
            for path, leaf in leaves(get(), visits, depth + 1).items()
        }
    count, left, right = math.prod(node.shape), node.brackets[0], node.brackets[1]
    places = np.linspace(0, count - 1, min(count, _PROBED_CELLS)).round().astype(int).tolist()
    probed = {place: leaves(node.item(place), visits, depth + 1) for place in places}
    shape = node.shape if sum(size > 1 for size in node.shape) > 1 else (count,)
    listed: dict[str, Variable | Refused] = {}
    for path in dict.fromkeys(path for each in probed.values() for path in each):
        found = {place: each[path] for place, each in probed.items() if path in each}
        arrays = [x for x in found.values() if isinstance(x, Variable)]
        whole = f"{left}{','.join(':' * len(shape))}{right}{path}"
        if count > 1 and len(arrays) == len(places) and len({x.shape for x in arrays}) == 1:
            listed[whole] = stacked(arrays, shape)
        elif count > 1 and not arrays:
            listed[whole] = next(iter(found.values()))
        else:
            listed |= {f"{left}{place + 1}{right}{path}": x for place, x in found.items()}
    return listed

"""Octave's default format: for each variable, lines such as `# rows: 3`, and then its values."""

import contextlib
import functools
import itertools
import math
import operator
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from offsetjax.datasets._reading.formats.base import nesting
from offsetjax.datasets._reading.formats.base.access import Whole
from offsetjax.datasets._reading.formats.base.damage import (
    Truncated,
    Unreadable,
    check_claim,
    decoding,
)
from offsetjax.datasets._reading.formats.base.nesting import Cells, Nest, Node
from offsetjax.datasets._reading.formats.base.ranges import OCTAVE_RANGES, octave_range
from offsetjax.datasets._reading.formats.base.variable import (
    OCTAVE_NUMBERS,
    Refused,
    Variable,
    renamed,
)
from offsetjax.datasets._reading.formats.text.lines import open_text

_KEY = re.compile(r"[#%] ?([a-z]+): ?(.*)")
_BEGINS = re.compile(r"^[#%] ?name: .*\s+[#%] ?type: ", re.MULTILINE)
_PAIRS = re.compile(r"(\s*\([^\s(),]+,[^\s(),]+\))+")
_UNBRACKETED = str.maketrans("(),", "   ")
_BATCH_LINES = 4096
_UNSTREAMED = "Octave's text is loaded whole. Save it with -hdf5"


def is_octave(head: str) -> bool:
    return bool(_BEGINS.search(head.replace("\r", "\n")))


def list_octave(path: Path) -> Iterator[Variable | Refused | Nest]:
    """Listing steps over the numbers, and opening any array reads the file again for them."""

    def load() -> list[np.ndarray]:
        with open_text(path, "surrogateescape") as file:
            parser = _Parser(file, size, whole, keep=True)
            parser.variables()
        return parser.arrays

    size = path.stat().st_size
    whole = Whole(path, load, 4 * size, _UNSTREAMED)  # "1 " becomes eight bytes
    with open_text(path, "surrogateescape") as file:
        variables = _Parser(file, size, whole, keep=False).variables()
    for name, node in variables.items():
        if isinstance(node, Variable | Refused):
            yield renamed(node, name)
        else:
            yield Nest(name, functools.partial(_rooted, path, node))


@contextlib.contextmanager
def _rooted(path: Path, node: Node) -> Iterator[Node]:
    with decoding(path):
        yield node


class _Parser:
    def __init__(self, lines: Iterable[str], size: int, whole: Whole, keep: bool) -> None:
        self.arrays: list[np.ndarray] = []
        self._lines, self._size, self._whole, self._keep = iter(lines), size, whole, keep
        self._serials = itertools.count()
        self._line: str | None = ""  # the next one; None at the end
        self._number, self._ended = 0, True
        self._advance()

    def variables(self) -> dict[str, Node]:
        self._skip_values()
        found = {}
        while self._key() is not None:
            name, node = self._variable(0)
            found[name] = node
        return found

    def _variable(self, depth: int) -> tuple[str, Node]:
        name, kind = self._take("name"), self._take("type").removeprefix("global ")
        if depth > nesting.MAX_DEPTH:
            raise Unreadable(f"its cells lie deeper than the limit of {nesting.MAX_DEPTH}")
        if OCTAVE_NUMBERS.fullmatch(kind):
            return name, self._array(kind)
        if kind in OCTAVE_RANGES:
            return name, self._range()
        if kind == "cell":
            shape = self._shape()
            items = [self._variable(depth + 1)[1] for _ in range(math.prod(shape))]
            return name, Cells(shape, items.__getitem__)
        if kind in ("struct", "scalar struct"):
            return name, self._struct(kind, depth)
        self._skip_other(kind, depth)
        return name, Refused(None, f"is an Octave {kind}, not a dense numeric array")

    def _struct(self, kind: str, depth: int) -> Node:
        shape = self._shape() if self._key() == "ndims" else None
        fields = dict(self._variable(depth + 1) for _ in range(self._count("length")))
        if kind == "scalar struct" or not fields:
            return nesting.Struct(
                {name: functools.partial(fields.__getitem__, name) for name in fields}
            )
        columns = {name: cells for name, cells in fields.items() if isinstance(cells, Cells)}
        shapes = {cells.shape for cells in columns.values()} | ({shape} if shape else set())
        if len(columns) < len(fields) or len(shapes) > 1:
            raise self._fault("the fields of a struct array differ in size")
        return nesting.structs(shapes.pop(), {name: cells.item for name, cells in columns.items()})

    def _array(self, kind: str) -> Variable:
        by_rows = self._key() == "rows"
        shape = (1, 1) if kind.endswith("scalar") else self._shape()
        parts = 2 if "complex" in kind else 1
        real = np.dtype({"float": "f4", "complex": "f8"}.get(first := kind.split()[0], "f8"))
        real = np.dtype(first) if "int" in first else real
        dtype = np.result_type(real, np.complex64) if parts == 2 else real
        check_claim(shape, 2, self._size, to_end=True)
        values = np.empty(parts * math.prod(shape) if self._keep else 0, float)
        self._values(values, parts, parts * math.prod(shape))
        if self._keep:
            with np.errstate(all="ignore"):
                array = (values.view(complex) if parts == 2 else values).astype(dtype, copy=False)
            self.arrays.append(array.reshape(shape, order="C" if by_rows else "F"))
        open_ = self._whole.opener(operator.itemgetter(next(self._serials)))
        return Variable(None, shape, dtype, open_, "loaded", True, True, load_bytes=self._size)

    def _range(self) -> Variable | Refused:
        self._key()  # steps over the comment that names the three
        start, words = self._number, next(self._value_lines(), "").split()
        if len(words) < 3 or (self._line is None and not self._ended):
            raise self._fault("a range's base, limit and increment should stand")
        self._skip_values()
        return octave_range(*_floats(words[:3], start).tolist())

    def _values(self, into: np.ndarray, parts: int, count: int) -> None:
        done, start = 0, self._number
        while batch := list(itertools.islice(self._value_lines(), _BATCH_LINES)):
            text = " ".join(batch)
            words = (text.translate(_UNBRACKETED) if parts == 2 else text).split()
            if done + len(words) > count or (parts == 2 and not _PAIRS.fullmatch(text)):
                if self._line is not None or self._ended:
                    raise Unreadable(
                        f"the array from line {start} is not {count // parts} numbers like "
                        f"{'(1.5,-2)' if parts == 2 else '1.5'}, with decimal points"
                    )
                break
            if self._keep:
                into[done : done + len(words)] = _floats(words, start)
            done += len(words)
        if done < count:
            raise self._fault(
                f"the array from line {start} lacks some of its {count // parts} numbers"
            )
        if self._line is None and not self._ended and parts == 1:
            raise Truncated(f"it ends within line {self._number - 1}")

    def _value_lines(self) -> Iterator[str]:
        while self._line is not None and not self._line.startswith(("#", "%")):
            line = self._line.strip()
            self._advance()
            if line:
                yield line

    def _skip_other(self, kind: str, depth: int) -> None:
        """Text may look like a header, and a function or an object may hold variables."""
        if kind.endswith("string") and self._key() == "ndims":
            self._skip_text(math.prod(self._shape()))
        while self._skip_values() not in ("name", None):
            if self._key() != "length":
                self._advance()
            elif kind.endswith("string"):
                self._skip_text(self._count("length"))
            else:
                for _ in range(self._count("length")):
                    self._variable(depth + 1)

    def _skip_text(self, length: int) -> None:
        """Octave counts bytes. A line end was one, or two where it was a carriage return too."""
        while length > 0 and self._line is not None:
            length -= len(self._line.encode(errors="surrogateescape")) + 1
            self._advance()

    def _skip_values(self) -> str | None:
        while self._line is not None and not _KEY.match(self._line):
            self._advance()
        return self._key()

    def _shape(self) -> tuple[int, ...]:
        if self._key() == "rows":
            return self._count("rows"), self._count("columns")
        count, sizes = self._count("ndims"), next(self._value_lines(), "").split()
        if not 0 < len(sizes) == count <= 32 or not all(map(_is_count, sizes)):
            raise self._fault(f"{count} sizes should stand")
        return tuple(map(int, sizes))

    def _count(self, key: str) -> int:
        if not _is_count(text := self._take(key)):
            raise self._fault(f"{key} is {text[:20]!r}, which is no count")
        return int(text)

    def _take(self, key: str) -> str:
        if self._key() != key:
            raise self._fault(f"'# {key}:' should stand")
        value = str(self._line).partition(":")[2].strip()
        self._advance()
        return value.encode(errors="surrogateescape").decode(errors="replace")

    def _key(self) -> str | None:
        """Of the next line that is neither empty nor a comment; "" if that holds values."""
        while self._line is not None and not (found := _KEY.match(self._line)):
            if self._line.strip() and not self._line.startswith(("#", "%")):
                return ""
            self._advance()
        return None if self._line is None or found is None else found[1]

    def _advance(self) -> None:
        line = next(self._lines, None)
        self._line = None if line is None else line.removesuffix("\n")
        self._ended = self._ended if line is None else line.endswith("\n")
        self._number += 1

    def _fault(self, cause: str) -> ValueError:
        if self._line is None:
            return Truncated(f"at its end, {cause}")
        return Unreadable(f"near line {self._number}, {cause}")


def _is_count(text: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,18}", text))


def _floats(words: list[str], line: int) -> np.ndarray:
    try:
        return np.array(["NaN" if word == "NA" else word for word in words], float)
    except ValueError as error:
        cause = str(error)[:80]
        raise Unreadable(f"the array from line {line} holds what is no number ({cause})") from None

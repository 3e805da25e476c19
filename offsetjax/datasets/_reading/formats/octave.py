"""Octave's default format, which no library reads: lines such as `# rows: 3`, and then values."""

import functools
import math
import re
from typing import Literal

import numpy as np

from offsetjax.datasets._faults import Unreadable
from offsetjax.datasets._reading.formats.tree import MAX_DEPTH, Cells, Group, Node, structs
from offsetjax.datasets._reading.variable import Box, Refused, Variable, in_memory

NUMBERS = re.compile(r"(float |u?int(?:8|16|32|64) )?(complex )?(matrix|scalar)")
RANGES = ("range", "double_range")
BEGINS = re.compile(r"^[#%] ?name: (.*)\s+[#%] ?type: (?:global )?(.*)\n", re.MULTILINE)
_SIZES = re.compile(r"\s*[#%] ?(?:rows: (\d+)\s+[#%] ?columns: (\d+)|ndims: \d+\s+([\d ]+))\n")
_LENGTH = re.compile(r"\s*[#%] ?length: (\d+)\n")
_VALUES = re.compile(r"(?:# base.*)?([^#%]*)")
_NO_BRACKETS = str.maketrans("(),", "   ")


def read(text: str) -> Node:
    parser, found = _Parser(text), {}
    while BEGINS.search(text, parser.at):
        name, found[name] = parser.variable(0)
    return _group(found)


def row_of(base: float, limit: float, increment: float) -> Node:
    """`base:increment:limit`, computed as it is read. Before Octave 7, a step of 0 repeats."""
    steps = (limit - base) / increment if increment else limit - 1
    if not 0 <= steps < 2**53 or not math.isfinite(base + increment):
        return Refused("is a range that is empty or endless")
    # 0:0.1:0.3 has four entries, although 0.3 / 0.1 rounds to less than 3.
    count = math.floor(steps * (1 + 1e-15)) + 1
    low, high = sorted((base, limit if increment else base))

    def fetch(box: Box) -> np.ndarray:
        return np.clip(base + increment * np.arange(box[1].start, box[1].stop), low, high)[None]

    return Variable((1, count), np.dtype(float), fetch, matlab=True, skip_bytes=0)


def _group(nodes: dict[str, Node]) -> Group:
    return Group({name: functools.partial(nodes.__getitem__, name) for name in nodes})


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self.at = text, 0

    def variable(self, depth: int) -> tuple[str, Node]:
        found = BEGINS.search(self._text, self.at)
        if found is None or depth > MAX_DEPTH:
            raise self._fault(f"a cell is missing, or lies more than {MAX_DEPTH} deep")
        self.at = found.end()
        return found[1].strip(), self._value(found[2].strip(), depth)

    def _value(self, kind: str, depth: int) -> Node:
        if numbers := NUMBERS.fullmatch(kind):
            return self._array(*numbers.groups())
        if kind in RANGES:
            return row_of(*self._numbers(3, "of a range").tolist())
        if kind == "cell":
            shape, _ = self._shape()
            items = [self.variable(depth + 1)[1] for _ in range(math.prod(shape))]
            return Cells(shape, items.__getitem__)
        if kind in ("struct", "scalar struct"):
            self._take(_SIZES)
            length = self._take(_LENGTH)
            fields = dict(self.variable(depth + 1) for _ in range(int(length[1]) if length else 0))
            return structs(fields) if kind == "struct" else _group(fields)
        self._skip_other(kind, depth)
        return Refused(f"is an Octave {kind}, not a dense numeric array")

    def _array(self, real: str | None, is_complex: str | None, form: str) -> Node:
        shape, order = self._shape() if form == "matrix" else ((1, 1), None)
        values = self._numbers(math.prod(shape) * (2 if is_complex else 1), f"of size {shape}")
        dtype = np.dtype("single" if real == "float " else (real or "double").strip())
        if is_complex:
            values, dtype = values.view(complex), np.result_type(dtype, np.complex64)
        with np.errstate(all="ignore"):
            return in_memory(values.astype(dtype).reshape(shape, order=order), matlab=True)

    def _numbers(self, count: int, what: str) -> np.ndarray:
        """Up to the next header. A last line with no end may have lost some digits."""
        found = self._take(_VALUES)
        text = found[1] if found else ""
        words = text.replace("NA", "NaN").translate(_NO_BRACKETS).split()
        if len(words) != count or count and not text.rstrip(" ").endswith(("\n", ")")):
            raise self._fault(f"the array {what} has ended with {len(words)} of {count} numbers")
        return np.array(words, float)

    def _skip_other(self, kind: str, depth: int) -> None:
        """Text may look like a header, and a function or an object may hold variables."""
        if kind.endswith("string") and _SIZES.match(self._text, self.at):
            self._skip_bytes(math.prod(self._shape()[0]))
        while self.at < len(self._text) and not BEGINS.match(self._text, self.at):
            if (length := self._take(_LENGTH)) is None:
                self.at = self._text.find("\n", self.at) + 1 or len(self._text)
            elif kind.endswith("string"):
                self._skip_bytes(int(length[1]))
            else:
                for _ in range(int(length[1])):
                    self.variable(depth + 1)

    def _skip_bytes(self, count: int) -> None:
        self.at += len(
            self._text[self.at : self.at + count].encode()[:count].decode(errors="ignore")
        )

    def _shape(self) -> tuple[tuple[int, ...], Literal["C", "F"]]:
        """And the order of the values: a matrix is written by rows."""
        if (found := self._take(_SIZES)) is None:
            raise self._fault("the sizes should stand")
        if found[3]:
            return tuple(map(int, found[3].split())), "F"
        return (int(found[1]), int(found[2])), "C"

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self._text, self.at):
            self.at = found.end()
        return found

    def _fault(self, cause: str) -> Unreadable:
        line = self._text.count("\n", 0, self.at) + 1
        return Unreadable(f"near line {line}, {cause}")

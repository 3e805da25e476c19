"""The lines of a table, cut into cells and parsed."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from offsetjax.datasets._reading.formats.base.damage import Truncated, Unreadable
from offsetjax.datasets._reading.formats.text import dialects
from offsetjax.datasets._reading.formats.text.dialects import Dialect
from offsetjax.datasets._reading.formats.text.numbers import parse

Value = complex | float | None


class Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[Value]

    def without(self, columns: int) -> "Row":
        return Row(self.line, self.cells[columns:], self.values[columns:])


def rows_of(lines: Iterable[str], dialect: Dialect) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        cells = [] if dialects.is_comment(line) else dialect.cells(line.rstrip("\n\x1a"))
        if cells:
            values = [parse(cell, dialect.decimal_comma) for cell in cells]
            # Cut within its last number, a file still ends in one, but has no line end.
            cut = not line.endswith("\n") and len(cells) > 1 and isinstance(values[-1], float)
            if cut and all(isinstance(value, complex) for value in values[:-1]):
                raise Truncated(f"it ends in line {number}, in {cells[-1]!r}")
            yield Row(number, cells, values)


def no_number(row: Row, place: int) -> Unreadable:
    cell = row.cells[place]
    if not cell:
        return Unreadable(f"line {row.line} has an empty cell; write NaN for a gap")
    cause = "write it like 1.5-2i"
    if dialects.is_spreadsheet_error(cell):
        cause = "a spreadsheet took it for a formula and lost it. Import the columns as text"
    elif re.fullmatch(r"\(?[+-]?[0-9]+([eE][+-]?[0-9]+)?[+-][0-9]+", cell):
        cause = "if its commas are decimal, separate the columns with semicolons"
    elif "," in cell:
        cause += ", with one kind of separator and of decimal mark"
    return Unreadable(f"{cell[:40]!r} on line {row.line} is no number; {cause}")

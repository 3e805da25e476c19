"""The lines of a table, cut into cells and parsed."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from offsetjax.datasets._faults import Unreadable

Value = complex | float | None  # a float if no imaginary part is written, and None for no number

_SEPARATORS, _PROBED_LINES, _PROBED_LETTERS = (";", "\t", "|", ",", " "), 50, 4000
LOST_CELL = re.compile(r"#[A-Z/0]+[!?]|#N/[AV]|Err:[0-9]+|#{3,}($|[,;\t])")  # by a spreadsheet
_PAIR = re.compile(r"\(([^,]+),([^,]+)\)")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
# Between spaces, a sign on its own or a signed imaginary part belongs to the number before it.
_SPLIT_NUMBER = re.compile(r" ([+-]) | (?=[+-][0-9.,]+(?:[eE][+-]?[0-9]+)?[ij](?: |$))")
_IN_BRACKETS = re.compile(r"\([^()]*\)")
_PLAIN = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: "-", 0x2013: "-"}


class Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[Value]

    @property
    def is_title(self) -> bool:
        """Mostly words, as a row of numbers with a fault in it is not."""
        filled = [value for cell, value in zip(self.cells, self.values, strict=True) if cell]
        if any(isinstance(x, complex) for x in filled) or any(map(LOST_CELL.match, self.cells)):
            return False
        return 2 * filled.count(None) + (filled[0] is None) > len(filled)


def rows_of(lines: Sequence[str]) -> list[Row]:
    separator, decimal_comma = _dialect(lines) or (None, False)
    rows = list(_rows(lines, separator, decimal_comma)) if separator else []
    if decimal_comma:
        _check_decimal_commas(rows)
    return rows


def has_numbers(lines: Sequence[str]) -> bool:
    return _dialect(lines) is not None


def _dialect(lines: Sequence[str]) -> tuple[str, bool] | None:
    """The separator, and whether commas are decimal, that make numbers of most cells."""
    probed = [line[:_PROBED_LETTERS] for line in lines if line.strip()]
    probed = probed[:_PROBED_LINES] + probed[_PROBED_LINES:][-_PROBED_LINES:]
    fits = dict.fromkeys(itertools.product(_SEPARATORS, (False, True)), 0.0)
    for dialect in fits:
        for row in _rows(probed, *dialect):
            numbers = 0 if row.is_title else len(row.values) - row.values.count(None)
            # A line that is one number in one dialect and a row in another is a row.
            fits[dialect] += numbers / sum(map(bool, row.cells)) + (numbers > 1) / 100
    return max(fits, key=fits.__getitem__) if any(fits.values()) else None


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not LOST_CELL.match(line.lstrip())


def _rows(lines: Iterable[str], separator: str, decimal_comma: bool) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        line = "" if is_comment(line) else line.translate(_PLAIN).rstrip("\x1a")
        if separator == " ":
            line = _IN_BRACKETS.sub(lambda x: _unpadded(x[0]), " ".join(line.split()))
            line = _SPLIT_NUMBER.sub(r"\1", line)
        cut = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        cells = [cell.strip() for cell in cut]
        while cells and not cells[-1]:  # a spreadsheet pads its rows
            cells.pop()
        if cells:
            texts = (cell.replace(",", ".") for cell in cells) if decimal_comma else cells
            yield Row(number, cells, list(map(_number, texts)))


def _unpadded(number: str) -> str:
    """A field width pads the parts. Spaces between two digits are never padding."""
    return re.sub(r"(?<=[-+(,]) +| +(?=[-+),]|[ij]\)?$)", "", number)


def _number(cell: str) -> Value:
    """As MATLAB, Octave, NumPy, C++, Julia or a spreadsheet writes it."""
    text = (_unpadded(cell) if " " in cell else cell).lower().lstrip("'=").strip('"')
    text = re.sub(r"\*?(im|i)(?=\)?$)", "j", text).replace("+-", "-").replace("++", "+")
    try:
        if "_" in text or text.strip("+-") == "j":
            return None
        if pair := _PAIR.fullmatch(text):
            return complex(float(pair[1]), float(pair[2]))
        # So (1.5) is none: it is a spreadsheet's way to write a negative number, or it is not.
        return complex(text) if "j" in text else float(text)
    except ValueError:
        return None


def _check_decimal_commas(rows: list[Row]) -> None:
    body = [(row.line, cell) for row in rows if not row.is_title for cell in row.cells]
    marked = [(line, cell) for line, cell in body if "," in cell]
    for line, cell in body:
        if "." in cell and _number(cell.replace(",", ".")) is not None:
            raise Unreadable(f"line {line} has a point in {cell!r}, among decimal commas")
    if marked and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        raise Unreadable(
            f"the comma in {marked[0][1]!r} on line {marked[0][0]} may be decimal or mark "
            "thousands; save it with decimal points and no grouping"
        )

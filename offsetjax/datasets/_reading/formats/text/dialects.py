"""How a table's lines are cut into cells, and whether its commas are decimal."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from offsetjax.datasets._reading.formats.text.numbers import parse, unpadded

_SEPARATORS = (";", "\t", "|", ",", " ")
_PROBED_LINES, _PROBED_LETTERS = 50, 4000
_COMMENTS = ("#", "%", "//")
# Between spaces, a sign on its own or a signed imaginary part belongs to the number before it.
_SPLIT_NUMBER = re.compile(r" ([+-]) | (?=[+-][0-9.,]+(?:[eE][+-]?[0-9]+)?[ij](?: |$))")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_BRACKETED = re.compile(r"\([^()]*\)")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/[AV]|Err:[0-9]+|#{3,}$")


class Dialect(NamedTuple):
    separator: str
    decimal_comma: bool

    def cells(self, line: str) -> list[str]:
        """Without the empty ones at the end, with which a spreadsheet pads its rows."""
        line = line if line.isascii() else line.translate(_FULL_WIDTH)
        if self.separator == " ":
            line = _BRACKETED.sub(lambda found: unpadded(found[0]), " ".join(line.split()))
            line = _SPLIT_NUMBER.sub(r"\1", line)
        if '"' in line:
            row = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            row = line.split(self.separator)
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        return cells


def is_spreadsheet_error(cell: str) -> bool:
    return bool(_SPREADSHEET_ERROR.match(cell))


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(_COMMENTS) and not re.match(r"#[A-Z/0]+[!?]|#N/[AV]|#{3,}[,;\t]", line)


def comment_text(line: str) -> str:
    return line.lstrip("#%/ ")


def find_dialect(head: str) -> Dialect | None:
    """The one in which most of the first lines' text is numbers. None if no line is."""
    lines = [x[:_PROBED_LETTERS] for x in head.splitlines() if x.strip() and not is_comment(x)]
    lines = lines[:_PROBED_LINES] + lines[_PROBED_LINES:][-_PROBED_LINES:]
    dialects = [Dialect(separator, comma) for separator in _SEPARATORS for comma in (False, True)]
    fits = {dialect: _fit(dialect, lines) for dialect in dialects}
    best = max(dialects, key=fits.__getitem__)
    return best if fits[best] else None


def is_title(cells: Sequence[str], values: Sequence[complex | float | None]) -> bool:
    """Mostly words, as a row of numbers with a fault in it is not."""
    filled = [value for cell, value in zip(cells, values, strict=True) if cell]
    if any(isinstance(value, complex) for value in filled) or any(map(is_spreadsheet_error, cells)):
        return False
    numbers = len(filled) - filled.count(None)
    return not numbers or 2 * numbers < len(filled) + (filled[0] is None)


def _fit(dialect: Dialect, lines: Sequence[str]) -> float:
    """The share of numbers in each line that is no title, summed."""
    total = 0.0
    for line in lines:
        cells = [cell for cell in dialect.cells(line) if cell]
        values = [parse(cell, dialect.decimal_comma) for cell in cells]
        numbers = len(cells) - values.count(None)
        if numbers and not is_title(cells, values):
            # A line that is one number in one dialect and a row in another is a row.
            total += numbers / len(cells) + (len(cells) > 1) / 100
    return total

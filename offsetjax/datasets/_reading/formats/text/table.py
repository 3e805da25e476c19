"""One matrix as text. A cell that is not understood is an error, never a row or a column less."""

import dataclasses
import functools
import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from offsetjax.datasets._reading.formats.base.access import Whole, check_fits
from offsetjax.datasets._reading.formats.base.damage import Truncated, Unreadable
from offsetjax.datasets._reading.formats.base.variable import Variable, as_complex
from offsetjax.datasets._reading.formats.text import dialects
from offsetjax.datasets._reading.formats.text.dialects import Dialect
from offsetjax.datasets._reading.formats.text.lines import open_text
from offsetjax.datasets._reading.formats.text.numbers import parse

MAX_BYTES = 2**28
HEAD_LETTERS = 2**14
_UNSTREAMED = "text is loaded whole. Save it with numpy.save, or from MATLAB with -v7.3"
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_PART_NAMES = [re.compile(rf"(?<![a-z])({x})(?![a-z])") for x in ("re|real", "im|imag|imaginary")]


class _Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[complex | float | None]


@dataclasses.dataclass
class _Margins:
    """What stands around the numbers."""

    titles: int = 0
    headings: tuple[Sequence[str], ...] = ()  # the last few, as units may follow the names
    labelled: bool = False  # each row begins with a name
    # Whether the first row, and the first column, hold nothing but digits.
    plain_row: bool = False
    plain_column: bool = True


def list_table(path: Path) -> Iterator[Variable]:
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise Unreadable(f"its {size} bytes are above the limit of {MAX_BYTES}, as {_UNSTREAMED}")
    peak = 16 * size
    check_fits(path, peak, _UNSTREAMED)
    read = functools.partial(_read, path.absolute(), fingerprint=_fingerprint(path))
    matrix, notes = read()
    open_ = Whole(path, lambda: read()[0], peak, _UNSTREAMED).opener()
    yield Variable(None, matrix.shape, matrix.dtype, open_, "loaded", notes=notes, load_bytes=size)


def _fingerprint(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


@functools.lru_cache(maxsize=1)  # listing takes as long as loading, which usually follows it
def _read(path: Path, fingerprint: bytes) -> tuple[np.ndarray, tuple[str, ...]]:
    with open_text(path) as file:
        dialect = dialects.find_dialect(file.read(HEAD_LETTERS))
        if dialect is None:
            raise Unreadable("it begins with no row of numbers")
        file.seek(0)
        margins = _Margins()
        matrix = _matrix(_body(_rows(file, dialect), margins), dialect)
    return _without_labels(matrix, margins)


def named_columns(path: Path, patterns: Sequence[str]) -> np.ndarray | None:
    """`(row, pattern)`, if a heading has each pattern in one cell. Other columns may hold text."""

    def uncommented(line: str) -> str:  # numpy.savetxt writes its heading as a comment
        heads = dialects.is_comment(line) and all(re.search(x, line.lower()) for x in patterns)
        return line.lstrip("#%/ ") if heads else line

    with open_text(path) as file:
        dialect = dialects.find_dialect(file.read(HEAD_LETTERS))
        if dialect is None:
            return None
        file.seek(0)
        rows = _rows(map(uncommented, file), dialect)
        for heading in rows:
            cells = list(enumerate(cell.lower() for cell in heading.cells))
            found = [[i for i, cell in cells if re.search(each, cell)] for each in patterns]
            places = [each[0] for each in found if len(each) == 1]
            if len(set(places)) == len(patterns):
                return _matrix(_picked(rows, heading, places, dialect), dialect)
    return None


def _picked(
    rows: Iterator[_Row], heading: _Row, places: list[int], dialect: Dialect
) -> Iterator[_Row]:
    """A line of units may follow the heading."""
    # Between spaces, a short row does not show which of its cells is empty.
    fewest = len(heading.cells) if dialect.separator == " " else max(places) + 1
    for row in itertools.dropwhile(lambda row: set(row.values) == {None}, rows):
        if not fewest <= len(row.cells) <= len(heading.cells):
            raise Unreadable(
                f"line {row.line} has {len(row.cells)} cells, and the heading in line "
                f"{heading.line} has {len(heading.cells)}"
            )
        yield _Row(row.line, [row.cells[i] for i in places], [row.values[i] for i in places])


def _rows(lines: Iterable[str], dialect: Dialect) -> Iterator[_Row]:
    for number, line in enumerate(lines, start=1):
        cells = [] if dialects.is_comment(line) else dialect.cells(line.rstrip("\n\x1a"))
        if cells:
            values = [parse(cell, dialect.decimal_comma) for cell in cells]
            # Cut within its last number, a file still ends in one, but has no line end.
            cut = not line.endswith("\n") and len(cells) > 1 and isinstance(values[-1], float)
            if cut and all(isinstance(value, complex) for value in values[:-1]):
                raise Truncated(f"it ends in line {number}, in {cells[-1]!r}")
            yield _Row(number, cells, values)


def _body(rows: Iterator[_Row], margins: _Margins) -> Iterator[_Row]:
    """From the first row that is no title, and without the rows' names."""
    skip = None
    for row in rows:
        if skip is None:
            if dialects.is_title(row.cells, row.values) or _is_counted_heading(row):
                margins.titles += 1
                margins.headings = (*margins.headings[-2:], row.cells)
                continue
            skip = next(place for place, cell in enumerate(row.cells) if cell)
            margins.labelled = row.values[skip] is None and _is_name(row.cells[skip])
            first, skip = row, skip + margins.labelled
            margins.plain_row = all(map(str.isdigit, row.cells[skip:]))
        margins.plain_column &= all(map(str.isdigit, row.cells[skip : skip + 1]))
        for cell, value in zip(row.cells[:skip], row.values, strict=False):
            if cell and (value is not None or not margins.labelled):
                # One of the two rows is wrong, and neither may lose a column.
                raise _no_number(first, skip - 1)
        yield _Row(row.line, row.cells[skip:], row.values[skip:])


def _is_counted_heading(row: _Row) -> bool:
    """pandas numbers the columns, and leaves the corner empty."""
    return (
        row.values[0] is None and all(map(str.isdigit, row.cells[1:])) and _counts(row.values[1:])
    )


def _is_name(cell: str) -> bool:
    return cell[0].isalpha() and not dialects.is_spreadsheet_error(cell)


def _matrix(rows: Iterator[_Row], dialect: Dialect) -> np.ndarray:
    arrays: list[np.ndarray] = []
    grouped, decimal = None, False
    for row in rows:
        if None in row.values:
            raise _no_number(row, row.values.index(None))
        if not arrays:
            first = row
        elif len(row.cells) != len(first.cells):
            raise Unreadable(
                f"line {row.line} has {len(row.cells)} numbers, and line {first.line} has "
                f"{len(first.cells)}. Every row needs the same count; write NaN for a gap"
            )
        arrays.append(np.array(row.values))
        for cell in row.cells if dialect.decimal_comma else ():
            if "." in cell:
                raise Unreadable(f"line {row.line} has a point in {cell!r}, among decimal commas")
            if not decimal and "," in cell:
                grouped, decimal = grouped or (row.line, cell), not _GROUPED.fullmatch(cell)
    if grouped and not decimal:
        raise Unreadable(
            f"the comma in {grouped[1]!r} on line {grouped[0]} may be decimal or mark thousands; "
            "save it with decimal points and no grouping"
        )
    if not arrays:
        raise Unreadable("it holds no row of numbers")
    return np.stack(arrays)


def _no_number(row: _Row, place: int) -> Unreadable:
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


def _without_labels(matrix: np.ndarray, margins: _Margins) -> tuple[np.ndarray, tuple[str, ...]]:
    """A row or a column that only counts, 0, 1, 2 or 1, 2, 3, numbers the others."""
    left = [f"{margins.titles} line{'s' * (margins.titles > 1)} above them"] * bool(margins.titles)
    left += ["the rows' names"] * margins.labelled
    with np.errstate(invalid="ignore"):
        telling = matrix.dtype.kind == "c" or (matrix % 1).any()
    if telling and margins.plain_row and len(matrix) > 1 and _counts(matrix[0].tolist()):
        matrix, left = matrix[1:], [*left, "a first row that counts the columns"]
    if telling and margins.plain_column and matrix.shape[1] > 1 and _counts(matrix[:, 0].tolist()):
        matrix, left = matrix[:, 1:], [*left, "a first column that counts the rows"]
    notes = [f"Passed over, beside the numbers: {' and '.join(left)}."] * bool(left)
    for heading in margins.headings if matrix.dtype.kind == "f" else ():
        names = [name.lower() for name in heading[-matrix.shape[1] :]]
        real, imag = ([i for i, x in enumerate(names) if part.search(x)] for part in _PART_NAMES)
        if len(names) == matrix.shape[1] and len(real) == len(imag) > 0 and not {*real} & {*imag}:
            others = [name[:20] for i, name in enumerate(names) if i not in {*real, *imag}]
            return _paired(matrix[:, real], matrix[:, imag], others, notes)
    return matrix, tuple(notes)


def _paired(
    real: np.ndarray, imag: np.ndarray, others: list[str], notes: list[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    if others and real.shape[1] == 1:
        raise Unreadable(
            f"it is a list with one entry in each row, beside {', '.join(others[:8])}, and not a "
            "matrix. Reshape it, and save that with numpy.save"
        )
    note = "The columns were paired as real and imaginary parts, by their heads"
    note += f"; passed over: {', '.join(map(ascii, others[:8]))}." if others else "."
    return as_complex(real, imag), (*notes, note)


def _counts(values: Sequence[complex | float | None]) -> bool:
    counted = values == list(range(len(values))) or values == list(range(1, len(values) + 1))
    return len(values) > 1 and counted

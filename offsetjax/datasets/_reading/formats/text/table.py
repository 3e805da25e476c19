"""One matrix as text. A cell that is not understood is an error, never a row or a column less."""

import functools
import hashlib
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from offsetjax.datasets._reading.formats.base.access import Whole, check_fits
from offsetjax.datasets._reading.formats.base.damage import Unreadable
from offsetjax.datasets._reading.formats.base.variable import Variable
from offsetjax.datasets._reading.formats.text import dialects
from offsetjax.datasets._reading.formats.text.dialects import Dialect
from offsetjax.datasets._reading.formats.text.lines import open_text
from offsetjax.datasets._reading.formats.text.margins import Margins
from offsetjax.datasets._reading.formats.text.rows import Row, no_number, rows_of

MAX_BYTES = 2**28
HEAD_LETTERS = 2**14
_UNSTREAMED = "text is loaded whole. Save it with numpy.save, or from MATLAB with -v7.3"
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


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
        margins = Margins()
        matrix = _matrix(
            margins.body(rows_of(margins.noting_heads(file, dialect), dialect)), dialect
        )
    return margins.taken_off(matrix)


def named_columns(path: Path, patterns: Sequence[str]) -> np.ndarray | None:
    """`(row, pattern)`, if a heading has each pattern in one cell. Other columns may hold text."""

    def uncommented(line: str) -> str:  # numpy.savetxt writes its heading as a comment
        heads = dialects.is_comment(line) and all(re.search(x, line.lower()) for x in patterns)
        return dialects.comment_text(line) if heads else line

    with open_text(path) as file:
        dialect = dialects.find_dialect(file.read(HEAD_LETTERS))
        if dialect is None:
            return None
        file.seek(0)
        rows = rows_of(map(uncommented, file), dialect)
        for heading in rows:
            cells = list(enumerate(cell.lower() for cell in heading.cells))
            found = [[i for i, cell in cells if re.search(each, cell)] for each in patterns]
            places = [each[0] for each in found if len(each) == 1]
            if len(set(places)) == len(patterns):
                return _matrix(_picked(rows, heading, places, dialect), dialect)
    return None


def _picked(
    rows: Iterator[Row], heading: Row, places: list[int], dialect: Dialect
) -> Iterator[Row]:
    """A line of units may follow the heading."""
    # Between spaces, a short row does not show which of its cells is empty.
    fewest = len(heading.cells) if dialect.separator == " " else max(places) + 1
    for row in itertools.dropwhile(lambda row: set(row.values) == {None}, rows):
        if not fewest <= len(row.cells) <= len(heading.cells):
            raise Unreadable(
                f"line {row.line} has {len(row.cells)} cells, and the heading in line "
                f"{heading.line} has {len(heading.cells)}"
            )
        yield Row(row.line, [row.cells[i] for i in places], [row.values[i] for i in places])


def _matrix(rows: Iterator[Row], dialect: Dialect) -> np.ndarray:
    arrays: list[np.ndarray] = []
    grouped, decimal = None, False
    for row in rows:
        if None in row.values:
            raise no_number(row, row.values.index(None))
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

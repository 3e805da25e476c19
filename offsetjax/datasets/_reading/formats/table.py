"""One matrix as text, by one rule.

Above and to the left of the entries, a row or column of words or whole numbers is a label, and is
passed over. Whatever else is unlike the entries is refused with its line.
"""

import collections
import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from offsetjax.datasets._faults import Unreadable
from offsetjax.datasets._reading.formats.cells import LOST_CELL, Row, is_comment, rows_of
from offsetjax.datasets._reading.formats.tree import Node
from offsetjax.datasets._reading.variable import as_complex, in_memory

_WHOLE = re.compile("-?[0-9]+")
_NAME_OR_DATE = re.compile(r"(?:[^\W\d]|\ufffd).*|\d+([-/:.])\d+\1\d+.*")
_NO_HEAD = re.compile("(Unnamed: [0-9]+)?")  # of pandas' index, and once it was saved again
_PARTS = [re.compile(rf"(?<![a-z])({x})(?![a-z])") for x in ("re|real", "im|imag|imaginary")]
_TOTAL = re.compile(r"(?<![a-z])(totals?|sum|mean|average|avg)(?![a-z])", re.IGNORECASE)


def read(text: str) -> Node | None:
    """None if it has no row of numbers."""
    lines = text.split("\n")
    rows = rows_of(lines)
    above = list(itertools.takewhile(lambda row: row.is_title, rows))
    if not (body := rows[len(above) :]):
        return None
    _check_end(body[-1], is_ended=body[-1].line < len(lines))
    width, count = len(body[-1].cells), _leading_labels([row.cells for row in body], body)
    above, body = above + body[:count], body[count:]
    _check_widths(body)
    heads = _heads(above, lines[: body[0].line], width)
    index = min((_count(_NO_HEAD, each[:-1]) for each in heads), default=0)
    columns = list(zip(*(row.cells for row in body), strict=True))
    left = max(index, _leading_labels(columns, body))
    entries = [Row(row.line, row.cells[left:], row.values[left:]) for row in body]
    matrix, heads = as_matrix(entries), [each[left:] for each in heads]
    passed = [f"{len(above)} above"] if above else []
    passed += [f"{left} to the left"] if left else []
    notes = [f"Rows and columns of labels, passed over: {', '.join(passed)}."] if passed else []
    if matrix.dtype.kind == "f" and (pairs := _pairs(heads, above, matrix.shape[1])):
        left += matrix.shape[1] - 2 * len(pairs)
        matrix = as_complex(*np.moveaxis(matrix[:, pairs], -1, 0))
        notes.append("The columns were paired as real and imaginary parts, by their heads.")
    else:
        _check_alike(entries, heads)
    if left and matrix.shape[1] == 1:
        raise Unreadable(f"from line {body[0].line} it is a list with one entry in each row")
    _check_no_totals(matrix, body, heads)
    return in_memory(matrix, notes=tuple(notes))


def _check_widths(rows: Sequence[Row]) -> None:
    for row in rows:
        if len(row.cells) != (width := len(rows[0].cells)):
            raise Unreadable(
                f"line {row.line} has {len(row.cells)} cells, and line {rows[0].line} has {width}. "
                "Every row needs the same count; write NaN for a gap"
            )


def as_matrix(rows: Sequence[Row]) -> np.ndarray:
    for row in rows:
        if None in row.values:
            cell, remedy = row.cells[row.values.index(None)], "write it like 1.5-2i"
            if LOST_CELL.match(cell):
                remedy = "a spreadsheet took it for a formula. Import the columns as text"
            elif re.search("[0-9][+-][0-9]+$|,", cell):
                remedy = "if its commas are decimal, separate the columns with semicolons"
            raise Unreadable(f"{cell[:40]!r} on line {row.line} is no number; {remedy}")
    return np.array([row.values for row in rows])


def _leading_labels(lines: Sequence[Sequence[str]], body: list[Row]) -> int:
    """How many of the first rows, or columns, are labels.

    Beside real entries whole numbers must count, and a table of whole numbers has only words.
    Whole numbers that are all alike label nothing: they may be a dead antenna, or the reference.
    """
    is_complex = any(isinstance(value, complex) for row in body for value in row.values)
    has_fractions = not all(map(_WHOLE.fullmatch, [*body[-1].cells[-2:], *body[-1].cells[1:]]))
    count = 0
    for place, cells in enumerate(lines[:-1], start=1):
        words = [x for x in cells if not _WHOLE.fullmatch(x)]
        numbers = [int(x) for x in cells if _WHOLE.fullmatch(x)]
        if not all(not x or _is_name(x) for x in words):
            break
        counts = {*numbers} - {0} == {*range(1, max(numbers, default=0) % 10**6 + 1)}
        if words or len({*numbers}) > 1 and (is_complex or has_fractions and counts):
            count = place
    return count


def _is_name(cell: str) -> bool:
    is_number = cell.lower().startswith(("nan", "inf")) and not cell[3:4].isalpha()
    return bool(_NAME_OR_DATE.fullmatch(cell)) and not is_number and not LOST_CELL.match(cell)


def _heads(above: list[Row], lines: list[str], width: int) -> list[list[str]]:
    """The rows above that have a cell for each column. numpy.savetxt writes them as a comment."""
    comments = [re.split(r"[\s,;|]+", x.strip().lstrip("#%/ ")) for x in lines if is_comment(x)]
    heads = [cells for cells in comments if len(cells) == width]
    for row in above:
        # Merged cells leave gaps in the heads, and empty columns leave heads over.
        only_parts = all(any(x.search(cell.lower()) for x in _PARTS) for cell in row.cells)
        if len(row.cells) == width or _names_parts(row.cells) and (only_parts or "" in row.cells):
            heads.append([*row.cells, *[""] * width][:width])
        elif len(row.cells) == width - 1 and width > 2 and " " in lines[row.line - 1][:1]:
            heads.append(["", *row.cells])  # between spaces, an index's empty head does not show
    return heads


def _names_parts(cells: Sequence[str]) -> bool:
    named = {tuple(bool(part.search(cell.lower())) for part in _PARTS) for cell in cells}
    return {(True, False), (False, True)} <= named


def _pairs(heads: list[list[str]], above: list[Row], width: int) -> list[tuple[int, int]]:
    """The columns of each entry's two parts, whose heads are the same in all else."""
    if not any(map(_names_parts, heads)):
        return []
    filled: list[Iterable[str]]  # a merged cell heads the columns after it too
    filled = [itertools.accumulate(each, lambda last, cell: cell or last) for each in heads]
    names = [" ".join(column).lower() for column in zip(*filled, strict=True)]
    parts: list[dict[tuple[str, int], int]] = [{}, {}]
    for found, part in zip(parts, _PARTS, strict=True):
        seen: collections.Counter[str] = collections.Counter()
        for column, name in enumerate(names):
            if part.search(name):
                seen[rest := part.sub("", name)] += 1
                found[rest, seen[rest]] = column
    if parts[0].keys() != parts[1].keys() or {*parts[0].values()} & {*parts[1].values()}:
        line = above[-1].line if above else 1
        raise Unreadable(f"by the heads on line {line}, the real and imaginary parts do not pair")
    return [(column, parts[1][name]) for name, column in parts[0].items()]


def _check_alike(entries: list[Row], heads: list[list[str]]) -> None:
    """A row or column with no imaginary part, or with the one head that has no number."""
    is_complex = np.array([[isinstance(x, complex) for x in row.values] for row in entries])
    values = np.array([row.values for row in entries])
    is_whole = np.array([[bool(_WHOLE.fullmatch(x)) for x in row.cells] for row in entries])
    like = is_complex if is_complex.any() else ~is_whole
    like |= np.isnan(values) | ~like.any()
    for axis, kind in ((1, "the row"), (0, "the column")):
        steady = ((values == 0).all(axis) | (values == 1).all(axis)) & (values.shape[axis] > 1)
        for place in np.flatnonzero(~like.any(axis) & ~steady)[:1]:
            row, column = (entries[place], 0) if axis else (entries[0], place)
            raise Unreadable(
                f"{kind} of {row.cells[column]!r} on line {row.line} is written unlike the "
                "entries. If it is no channel, delete it; or else write it like them"
            )
    for each in heads:
        numbered = [any(map(str.isdigit, head)) for head in each]
        odd = list(itertools.compress(each, ~np.logical_or(is_complex.any(0), numbered)))
        if odd and sum(numbered) > 1:
            raise Unreadable(
                f"the column {odd[0]!r} from line {entries[0].line} is headed unlike the entries. "
                "If it is no channel, delete it"
            )


def _check_no_totals(matrix: np.ndarray, body: list[Row], heads: list[list[str]]) -> None:
    rows = [row.line for row in body if _TOTAL.search(" ".join(row.cells))]
    rows += [body[place].line for place in _sums(matrix)]
    if rows:
        raise Unreadable(f"line {rows[0]} holds totals, and no user; delete it")
    if len(_sums(matrix.T)) or any(_TOTAL.fullmatch(each[-1]) for each in heads):
        raise Unreadable(f"from line {body[0].line}, a column holds totals; delete it")


def _sums(matrix: np.ndarray) -> np.ndarray:
    """The rows that are the sum of two or more others, to the digits that people print."""
    if np.count_nonzero(matrix.any(1)) < 3 or matrix.shape[1] < 2:
        return np.zeros(0, int)
    with np.errstate(all="ignore"):
        total = np.nansum(matrix, 0)
        return np.flatnonzero(abs(2 * matrix - total).sum(1) < 0.002 * abs(total).sum())


def _check_end(last: Row, is_ended: bool) -> None:
    """Cut within its last number, a file still ends in one, but has no line end."""
    *others, value = last.values[-3:]
    if not is_ended and isinstance(value, float) and {type(x) for x in others} == {complex}:
        raise Unreadable(f"it is cut short in line {last.line}, at {last.cells[-1]!r}")


def _count(pattern: re.Pattern[str], cells: Sequence[str]) -> int:
    return sum(1 for _ in itertools.takewhile(pattern.fullmatch, cells))

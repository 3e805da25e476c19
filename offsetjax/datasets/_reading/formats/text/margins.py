"""What stands around a table's numbers: titles, heads, the rows' names and an index."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from offsetjax.datasets._reading.formats.base.damage import Unreadable
from offsetjax.datasets._reading.formats.base.variable import as_complex
from offsetjax.datasets._reading.formats.text import dialects
from offsetjax.datasets._reading.formats.text.dialects import Dialect
from offsetjax.datasets._reading.formats.text.rows import Row, Value, no_number

_PART_NAMES = [re.compile(rf"(?<![a-z])({x})(?![a-z])") for x in ("re|real", "im|imag|imaginary")]
_INDEX_HEAD = re.compile("(Unnamed: [0-9]+)?")  # pandas' own, and once it was read and saved again
_WHOLE = re.compile("-?[0-9]+")


@dataclasses.dataclass
class Margins:
    titles: int = 0
    headings: tuple[Sequence[str], ...] = ()  # the last few, as units may follow the names
    commented: tuple[Sequence[str], ...] = ()  # the same, from comments above the numbers
    indexed: bool = False  # the heading shows that the first columns are an index
    headless_column: bool = False  # between spaces, an index's empty head does not show
    labelled: bool = False  # each row begins with a name
    # Whether the first row, and the first column, hold nothing but whole numbers.
    plain_row: bool = False
    plain_column: bool = True
    complex_rest: bool = True  # every other cell is written with an imaginary part
    _begun: bool = False

    def noting_heads(self, lines: Iterable[str], dialect: Dialect) -> Iterator[str]:
        """numpy.savetxt writes its heads as a comment, with whatever separator the user typed."""
        for line in lines:
            if not self._begun and dialects.is_comment(line):
                text = dialects.comment_text(line.strip())
                cuts = (dialect.cells(text), re.split(r"\s*[,;|]\s*", text), text.split())
                self.commented = (*self.commented[-6:], *cuts)
            yield line

    def body(self, rows: Iterator[Row]) -> Iterator[Row]:
        """From the first row that is no title, and without the rows' index or names."""
        heading, first = None, next(rows, None)
        while first is not None:
            self._begun = not _is_heading(first)
            following = next(rows, None)
            if self._begun and not (following and _numbers_the_columns(first, following)):
                break
            self.titles, self.headings = self.titles + 1, (*self.headings[-2:], first.cells)
            heading, first = first, following
        else:
            return
        missing_heads = len(first.cells) - len(heading.cells) if heading else None
        index = _index_columns(heading) if heading and missing_heads == 0 else 0
        self.headless_column = missing_heads == 1
        self.indexed = any(first.cells[:index])
        start = first.without(index)
        skip = next(place for place, cell in enumerate(start.cells) if cell)
        self.labelled = start.values[skip] is None and _is_name(start.cells[skip])
        skip += self.labelled
        self.plain_row = all(map(str.isdigit, start.cells[skip:]))
        for whole in itertools.chain([first], [following] if following else [], rows):
            row = whole.without(index)
            for cell, value in zip(row.cells[:skip], row.values, strict=False):
                if cell and (value is not None or not self.labelled):
                    # One of the two rows is wrong, and neither may lose a column.
                    raise no_number(start, skip - 1)
            row = row.without(skip)
            self.plain_column &= all(map(_WHOLE.fullmatch, row.cells[:1]))
            self.complex_rest &= all(isinstance(value, complex) for value in row.values[1:])
            yield row

    def taken_off(self, matrix: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
        """The numbers that are channels, and notes on the rest."""
        left = [f"{self.titles} line{'s' * (self.titles > 1)} above them"] * bool(self.titles)
        left += ["the rows' index"] * self.indexed + ["the rows' names"] * self.labelled
        with np.errstate(invalid="ignore"):
            telling = matrix.dtype.kind == "c" or (matrix % 1).any()
        width = matrix.shape[1]
        if telling and self.plain_row and len(matrix) > 1 and _counts(matrix[0].tolist()):
            matrix, left = matrix[1:], [*left, "a first row that counts the columns"]
        if telling and self.plain_column and width > 1 and self._is_index(matrix[:, 0].tolist()):
            matrix, left = matrix[:, 1:], [*left, "a first column that numbers the rows"]
        notes = [f"Passed over, beside the numbers: {' and '.join(left)}."] * bool(left)
        headings = (*self.headings, *(each for each in self.commented if len(each) == width))
        for heading in headings if matrix.dtype.kind == "f" else ():
            names = [name.lower() for name in heading[-matrix.shape[1] :]]
            real, imag = ([i for i, x in enumerate(names) if y.search(x)] for y in _PART_NAMES)
            apart = not {*real} & {*imag}
            if len(names) == matrix.shape[1] and len(real) == len(imag) > 0 and apart:
                others = [name[:20] for i, name in enumerate(names) if i not in {*real, *imag}]
                return _paired(matrix[:, real], matrix[:, imag], others, notes)
        return matrix, tuple(notes)

    def _is_index(self, column: list[Value]) -> bool:
        """Of whole numbers. All alike, they may be a dead antenna or one taken as the reference."""
        if self.complex_rest and len(column) == 1:
            raise Unreadable(
                "its only row begins with a whole number, which may be an index or an entry. "
                "Save it without the index, or write the entry like 1+0i"
            )
        set_apart = self.complex_rest or self.headless_column
        return _counts(column) or (set_apart and {*column} not in ({0}, {1}))


def _index_columns(heading: Row) -> int:
    """pandas leaves an index without a head, or names it before columns that it numbers."""
    if _is_counted_heading(heading):
        return heading.values.count(None)
    return sum(1 for _ in itertools.takewhile(_INDEX_HEAD.fullmatch, heading.cells[:-1]))


def _is_heading(row: Row) -> bool:
    return dialects.is_title(row.cells, row.values) or _is_counted_heading(row)


def _numbers_the_columns(row: Row, following: Row) -> bool:
    """Whole numbers that differ, over complex ones, such as those of some antennas or tones."""
    heads = row.without(row.values.count(None)).cells
    return (
        len(following.cells) - len(row.cells) in (0, 1)
        and len({*heads}) == len(heads) > 1
        and all(map(_WHOLE.fullmatch, heads))
        and all(isinstance(value, complex) for value in following.values[-len(heads) :])
    )


def _is_counted_heading(row: Row) -> bool:
    numbered = row.without(row.values.count(None))
    digits = all(map(str.isdigit, numbered.cells))
    return None in row.values and digits and _counts(numbered.values)


def _is_name(cell: str) -> bool:
    return cell[0].isalpha() and not dialects.is_spreadsheet_error(cell)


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


def _counts(values: Sequence[Value]) -> bool:
    counted = values == list(range(len(values))) or values == list(range(1, len(values) + 1))
    return len(values) > 1 and counted

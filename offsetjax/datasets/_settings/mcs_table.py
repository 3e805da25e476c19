"""`--mcs-table`: one of NR's, or a user's own as text with named columns."""

import itertools
import os
import re
from pathlib import Path

from offsetjax._problem.mcs import McsTable
from offsetjax.datasets._reading.formats.cells import Row, is_comment, rows_of
from offsetjax.datasets._reading.formats.contents import as_text
from offsetjax.datasets._reading.formats.table import as_matrix

_COLUMNS = {"efficiency": "efficiency", "threshold_db": "threshold", "beta": "beta|β"}
_FORM = "a text table under 1 MiB whose heading names efficiency, threshold_db and beta once each"


def read_table(given: McsTable | int | str | os.PathLike[str]) -> tuple[str, McsTable]:
    """And its name."""
    if isinstance(given, McsTable):
        return "own", given
    if str(given) in ("1", "2"):
        return str(given), McsTable.nr(int(str(given)))
    if not (path := Path(str(given))).is_file() or path.stat().st_size > 2**20:
        raise ValueError(f"--mcs-table takes 1 or 2, for NR's, or {_FORM}; got {str(given)!r}")
    try:
        return "own", _parsed((as_text(path.read_bytes()) or "").lower().split("\n"))
    except ValueError as error:
        raise ValueError(f"--mcs-table {path}: {error}") from None


def _parsed(lines: list[str]) -> McsTable:
    """numpy.savetxt writes the heading as a comment. Units may follow it."""
    lines = [x.lstrip("#%/ ") if is_comment(x) and "efficiency" in x else x for x in lines]
    rows = iter(rows_of(lines))
    for heading in rows:
        found = [
            [i for i, x in enumerate(heading.cells) if re.search(y, x)] for y in _COLUMNS.values()
        ]
        if len({*(places := [each[0] for each in found if len(each) == 1])}) == len(_COLUMNS):
            break
    else:
        raise ValueError(f"it must be {_FORM}")
    # Between spaces, a short row does not show which of its cells is empty.
    is_spaced = not re.search("[,;|\t]", lines[heading.line - 1])
    picked = []
    for line, cells, values in itertools.dropwhile(lambda row: {*row.values} == {None}, rows):
        if (
            not (len(heading.cells) if is_spaced else max(places) + 1)
            <= len(cells)
            <= len(heading.cells)
        ):
            raise ValueError(
                f"line {line} has {len(cells)} cells, and the heading {len(heading.cells)}"
            )
        picked.append(Row(line, [cells[i] for i in places], [values[i] for i in places]))
    return McsTable(**dict(zip(_COLUMNS, as_matrix(picked).reshape(-1, 3).T, strict=True)))

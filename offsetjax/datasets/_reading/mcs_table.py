"""`--mcs-table`: one of NR's, or a user's own as text with named columns."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax._problem.mcs import McsTable
from offsetjax.datasets._reading.formats.text.table import named_columns

_COLUMNS = {"efficiency": "efficiency", "threshold_db": "threshold", "beta": "beta|β"}
_MOST_BYTES = 2**20
_FORM = "a text table with the columns efficiency, threshold_db and beta, named in a heading"


def table_settings(given: McsTable | int | str | os.PathLike[str]) -> dict[str, Any]:
    """The table's name, and its columns: a result must not depend on a later release's figures."""
    if isinstance(given, McsTable):
        name, table = "own", given
    elif str(given) in ("1", "2"):
        name, table = str(given), McsTable.nr(int(str(given)))
    elif isinstance(given, str | os.PathLike) and Path(given).is_file():
        name, table = "own", _read(Path(given))
    else:
        raise ValueError(f"--mcs-table takes 1 or 2, for NR's, or {_FORM}; got {str(given)!r}")
    columns = {key: np.asarray(x, float).tolist() for key, x in vars(table).items()}
    return {"mcs_table": name, "mcs_columns": columns}


def _read(path: Path) -> McsTable:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError("it is larger than 1 MiB, and so no table of MCS")
        matrix = named_columns(path, list(_COLUMNS.values()))
        if matrix is None:
            raise ValueError(f"it must be {_FORM}, each once")
        return McsTable(**dict(zip(_COLUMNS, matrix.T, strict=True)))
    except ValueError as error:
        raise ValueError(f"--mcs-table {path}: {error}") from None

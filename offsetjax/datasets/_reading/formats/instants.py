"""One variable of each file of a folder, seen as one array over time."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from offsetjax.datasets._reading.formats.base.variable import Box, Variable, as_numbers
from offsetjax.datasets._reading.formats.detection import list_contents

MOST_ENTRIES = 2**20  # in a file, beyond which looking into many takes too long
_MOST_OPENED = 512  # for a sample
_ODD_SHARE = 0.05  # of the files; a capture that is stopped leaves its last one cut short
_Item = TypeVar("_Item")


def _time_axis(variable: Variable) -> int:
    """Where the file's own tool would stack them: first, or in MATLAB last."""
    return len(variable.shape) * variable.matlab


def with_time(variable: Variable, per_axis: tuple[_Item, ...], item: _Item) -> tuple[_Item, ...]:
    at = _time_axis(variable)
    return (*per_axis[:at], item, *per_axis[at:])


def over_files(variable: Variable, paths: Sequence[Path]) -> Variable:
    """`variable` is the first file's. Another file is opened only when a block needs it.

    A few that are damaged or of another shape count as zero, so this is for judging, not for a run.
    """
    at, opened = _time_axis(variable), min(len(paths), _MOST_OPENED)
    odd: set[Path] = set()

    def read(path: Path, box: Box) -> np.ndarray:
        contents = list_contents(path)
        own = contents.named(variable.name, "--variable") if variable.name else contents.only(())
        if own.shape != variable.shape:
            raise ValueError(f"{path} holds {own}, and {paths[0]} holds {variable}")
        return np.array(as_numbers(own.open()(box)))  # a view would keep the file open

    def instant(path: Path, box: Box) -> np.ndarray:
        try:
            return read(path, box)
        except (ValueError, OSError):
            odd.add(path)
            if len(odd) > 1 + _ODD_SHARE * opened:
                raise
            return np.broadcast_to(np.int8(0), variable.shape)[box]

    def fetch(box: Box) -> np.ndarray:
        return np.stack([instant(path, box[:at] + box[at + 1 :]) for path in paths[box[at]]], at)

    return dataclasses.replace(
        variable,
        shape=with_time(variable, variable.shape, len(paths)),
        dtype=np.result_type(variable.number_type, *[np.complex64] * variable.is_complex),
        open=lambda: fetch,
        access="decoded",
        dimensions=variable.dimensions and with_time(variable, variable.dimensions, ""),
        load_bytes=variable.load_bytes * opened,
    )

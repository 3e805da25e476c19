"""Result formats. A writer takes chunks in order and restores the batch axes."""

import collections
import json
import math
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import offsetjax as oj
from offsetjax.datasets._chunks import FIELDS, Arrays

FORMAT_VERSION = 1

Writer = Callable[[Path, Iterator[Arrays], tuple[int, ...], dict[str, Any]], None]


def choose_writer(output: Path) -> Writer:
    writer = _WRITERS.get(output.suffix.lower())
    if writer is None:
        raise ValueError(f"the output's name must end in {' or '.join(_WRITERS)}; got {output}")
    return writer


def _metadata(settings: dict[str, Any]) -> dict[str, Any]:
    # JSON has no infinity, which error_nmse_db and max_offset may be. float() reads it back.
    portable = {
        name: str(value) if value in (-math.inf, math.inf) else value
        for name, value in settings.items()
    }
    return {
        "settings": json.dumps(portable, allow_nan=False),
        "package_version": oj.__version__,
        "format_version": FORMAT_VERSION,
    }


def _write_npz(
    path: Path, chunks: Iterator[Arrays], batch_shape: tuple[int, ...], settings: dict[str, Any]
) -> None:
    """A zip takes one member at a time, so `w` streams through and the small arrays wait."""
    waiting = collections.defaultdict(list)
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("w.npy", "w", force_zip64=True) as member:
            for number, chunk in enumerate(chunks):
                w = np.ascontiguousarray(chunk["w"])
                if number == 0:
                    header = np.lib.format.header_data_from_array_1_0(w)
                    header["shape"] = (*batch_shape, *w.shape[1:])
                    np.lib.format.write_array_header_1_0(member, header)
                member.write(w.data)
                for name in FIELDS:
                    if name != "w" and name in chunk:
                        waiting[name].append(chunk[name])
        arrays = {
            name: np.concatenate(parts).reshape((*batch_shape, *parts[0].shape[1:]))
            for name, parts in waiting.items()
        }
        for name, value in (arrays | _metadata(settings)).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


_WRITERS: dict[str, Writer] = {".npz": _write_npz}

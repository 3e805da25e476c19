"""NumPy's archive, uncompressed."""

import contextlib
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from offsetjax.datasets._results.writers.contents import Contents


def write_npz(path: Path, contents: Contents) -> None:
    """A zip takes one member at a time, so the first streams through and the rest wait on disk."""
    layout = contents.layout
    first, *others = layout.fields
    with zipfile.ZipFile(path, "w") as archive, contextlib.ExitStack() as stack:

        def member(name: str) -> IO[bytes]:
            return archive.open(f"{name}.npy", "w", force_zip64=True)

        waiting = {
            name: stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for name in others
        }
        with member(first) as streaming:
            files: dict[str, IO[bytes]] = {first: streaming, **waiting}
            for name, (tail, dtype) in layout.fields.items():
                header = {"descr": dtype.str, "fortran_order": False, "shape": layout.batch + tail}
                np.lib.format.write_array_header_1_0(files[name], header)
            for chunk in contents.chunks:
                for name, file in files.items():
                    file.write(chunk.arrays[name].data)
        for name, spool in waiting.items():
            spool.seek(0)
            with spool, member(name) as file:
                shutil.copyfileobj(spool, file, 2**20)
        for name, value in (contents.closing() | contents.metadata).items():
            with member(name) as file:
                np.lib.format.write_array(file, np.asarray(value), allow_pickle=False)

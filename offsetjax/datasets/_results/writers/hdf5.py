"""HDF5, with contiguous datasets as h5py reads them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from offsetjax.datasets._results.writers.contents import Contents


def write_hdf5(path: Path, contents: Contents) -> None:
    layout = contents.layout
    with new_hdf5(path) as file:
        datasets = {
            name: file.create_dataset(name, layout.batch + tail, dtype)
            for name, (tail, dtype) in layout.fields.items()
        }
        for number, arrays, _ in contents.chunks:
            for name, dataset in datasets.items():
                dataset[layout.region(number)] = layout.boxed(number, arrays[name])
        file.update(contents.closing())
        file.attrs.update(contents.metadata)


@contextlib.contextmanager
def new_hdf5(path: Path, user_block: int = 0) -> Iterator[Any]:
    """A file that buffers no data: HDF5 can crash on closing a dataset that it cannot flush."""
    import h5py  # slow to import

    creation = h5py.h5p.create(h5py.h5p.FILE_CREATE)
    creation.set_userblock(user_block)
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(0)
    access.set_cache(0, 1, 0, 1.0)
    file = h5py.File(h5py.h5f.create(bytes(path), h5py.h5f.ACC_TRUNC, creation, access))
    try:
        yield file
    except BaseException:
        # After a failed write, closing fails too, and would hide the cause.
        with contextlib.suppress(OSError, RuntimeError):
            file.close()
        raise
    try:
        file.close()
    except RuntimeError as error:
        raise OSError(f"the output could not be completed: {error}") from error

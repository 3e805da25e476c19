"""Channel files, written by each format's own library."""

import dataclasses
import shlex

import h5py
import numpy as np
import scipy.io
import zarr

from offsetjax.datasets import inspect_file
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading


def draw(*shape):
    """Small whole numbers, which every type holds exactly; none is zero."""
    real, imag = np.random.default_rng(0).integers(1, 120, (2, *shape))
    return real - 1j * imag


def read_all(path, **options):
    """In uneven ranges, which cut across axes, chunks and files."""
    channels = open_channels(Reading(path, **options))
    blocks = [channels.read(start, start + 7) for start in range(0, len(channels), 7)]
    assert all(block.flags.c_contiguous and block.dtype == channels.dtype for block in blocks)
    return np.concatenate(blocks).reshape(channels.shape)


def options_of(command):
    """The file and the reading of a command that `inspect` suggests."""
    _, _, file, *words = shlex.split(command)
    switches = {"phase_degrees": True} if "--phase-degrees" in words else {}
    words = [word for word in words if word != "--phase-degrees"]
    flags = {
        x[2:].replace("-", "_"): value for x, value in zip(words[::2], words[1::2], strict=True)
    }
    types = {"users_per_drop": int, "subcarriers": int, "spacing": float}
    fields = {field.name for field in dataclasses.fields(Reading)} & set(flags)
    return file, {name: types.get(name, str)(flags[name]) for name in fields} | switches


def follow(path):
    """Read as the suggested command would."""
    file, options = options_of(inspect_file(path).command)
    return read_all(file, **options)


def whole(variable):
    return variable.fetch(tuple(slice(0, size) for size in variable.shape))


def cells(items):
    """What SciPy and hdf5storage save as a row of cells."""
    row = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        row[0, index] = item
    return row


def npy(path, H):
    with open(path, "wb") as file:
        np.save(file, H)
    return path


def npz(path, **variables):
    with open(path, "wb") as file:
        np.savez(file, **variables)
    return path


def npz_compressed(path, **variables):
    with open(path, "wb") as file:
        np.savez_compressed(file, **variables)
    return path


def matlab6(path, **variables):
    scipy.io.savemat(str(path), variables, appendmat=False)
    return path


def matlab7(path, **variables):
    scipy.io.savemat(str(path), variables, appendmat=False, do_compression=True)
    return path


def matlab73(path, compress=False, **variables):
    import hdf5storage

    options = {"compress": compress, "compress_size_threshold": 0, "store_python_metadata": False}
    hdf5storage.writes(variables, filename=str(path), matlab_compatible=True, **options)
    return path


def matlab73_compressed(path, **variables):
    return matlab73(path, compress=True, **variables)


def hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)
    return path


def hdf5_chunked(path, **variables):
    with h5py.File(path, "w") as file:
        for name, array in variables.items():
            chunks = {"chunks": _chunks(array), "compression": "gzip"} if np.ndim(array) else {}
            file.create_dataset(name, data=array, **chunks)
    return path


def zarr3(path, zarr_format=3, **variables):
    group = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    for name, array in variables.items():
        group.create_array(name, data=np.asarray(array), chunks=_chunks(array))
    return path


def zarr2(path, **variables):
    return zarr3(path, zarr_format=2, **variables)


def _chunks(array):
    return tuple(size if size < 5 else size - 2 for size in np.shape(array))


MATLAB = [matlab6, matlab7, matlab73, matlab73_compressed]
NAMED = [npz, npz_compressed, *MATLAB, hdf5, hdf5_chunked, zarr2, zarr3]
EVERY = [npy, *NAMED]

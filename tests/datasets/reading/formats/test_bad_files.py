import io
import json
import os
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zipfile

import channel_files as save
import h5py
import numpy as np
import pytest
import zarr
from channel_files import draw, read_all

from offsetjax.datasets import _faults, load_result
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading

H = draw(5, 3, 4)
AXES = "batch,user,antenna"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels"


def refused(path, cause, **options):
    with pytest.raises(ValueError, match=cause):
        open_channels(Reading(path, **options))


def npy_header(shape):
    file = io.BytesIO()
    header = {"descr": "<c8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue() + bytes(64)


@pytest.mark.parametrize("write", [x for x in save.EVERY if x not in (save.zarr2, save.zarr3)])
def test_truncated_files(path, write):
    whole = write(path, H=H).read_bytes()
    for length in (0, 7, 100, 130, 150, len(whole) // 2, len(whole) - 10):
        path.write_bytes(whole[:length])
        refused(path, "cut short|empty|none of NumPy", axes=AXES)


def test_truncated_zarr_chunk(path):
    os.truncate(save.zarr3(path, H=H) / "H/c/1/0/0", 20)
    refused(path, "damaged")


def test_file_cut_short_after_it_was_opened(path):
    channels = open_channels(Reading(save.npy(path, H)))
    os.truncate(path, 200)
    with pytest.raises(ValueError, match="cut short"):
        channels.read(0, 5)


def lying_npy(path):
    path.write_bytes(npy_header((10**6, 8, 64)))


def lying_npz(path, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        archive.writestr("H.npy", npy_header((10**6, 8, 64)))


def lying_compressed_npz(path):
    lying_npz(path, zipfile.ZIP_DEFLATED)


def lying_matlab(path):
    whole = save.matlab6(path, H=H).read_bytes()
    path.write_bytes(whole.replace(struct.pack("3i", 5, 3, 4), struct.pack("3i", 10**8, 3, 4)))


def lying_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (10**6, 8, 64), "complex64")


def lying_zarr(path):
    zarr.create_array(path, shape=(10**6, 8, 64), dtype="complex64")


@pytest.mark.parametrize(
    "write",
    [
        *(lying_npy, lying_npz, lying_compressed_npz),
        *(lying_matlab, lying_hdf5, lying_zarr),
    ],
)
def test_lying_headers_are_refused_without_allocating(path, write):
    write(path)
    tracemalloc.start()
    try:
        refused(path, "claims|cut short", axes=AXES)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((2, 1025, 4), {}, "1025 users at once is above the limit of 1024"),
        ((2, 5000, 4), {"users_per_drop": 1025}, "limit of 1024"),
        ((2, 4, 16_385), {}, "antennas is above the limit of 16384"),
        ((2, 10**11, 4), {"users_per_drop": 2}, "stored users is above the limit"),
        ((10**13, 4, 4), {}, "realizations is above the limit"),
    ],
)
def test_limits(path, shape, options, cause):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", shape, "complex64", chunks=(1, 1, 1))[0, 0, 0] = 1
    refused(path, cause, **options)


@pytest.mark.parametrize(
    ("write", "remedy"),
    [(save.matlab7, "-v7.3"), (save.npz_compressed, "numpy.save"), (save.hdf5_chunked, "chunks")],
)
def test_what_cannot_be_streamed_must_fit_in_memory(path, write, remedy, monkeypatch):
    monkeypatch.setattr(_faults, "available_memory", lambda: 2**20)
    h = np.ones((256, 8, 64), complex)
    refused(write(path, H=h), f"cannot be streamed.*{remedy}", axes=AXES)
    assert read_all(save.npz(path, H=h)).all()


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("write", [save.npy, save.npz, save.npz_compressed])
def test_pickled_arrays_are_never_loaded(path, tmp_path, write):
    refused(write(path, H=np.full((3, 4), Trap(tmp_path / "ran"))), "pickled")
    assert not (tmp_path / "ran").exists()


def test_a_pickled_array_beside_the_channels_does_no_harm(path):
    np.testing.assert_array_equal(read_all(save.npz(path, H=H, config={"a": 1})), H)


@pytest.mark.parametrize("role", ["filters", "compressor"])
def test_zarr_object_codecs_are_never_run(path, tmp_path, role):
    zarr.create_array(path, data=H, chunks=H.shape, zarr_format=2, compressors=None)
    codec = {"id": "pickle"}
    metadata = json.loads((path / ".zarray").read_text())
    metadata[role] = [codec] if role == "filters" else codec
    (path / ".zarray").write_text(json.dumps(metadata))
    (path / "0.0.0").write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    refused(path, "codec 'pickle'")
    assert not (tmp_path / "ran").exists()


def test_zarr_codecs_inside_shards_are_checked(path):
    zarr.create_array(path, data=H, chunks=(1, 3, 4), shards=H.shape)
    metadata = json.loads((path / "zarr.json").read_text())
    metadata["codecs"][0]["configuration"]["codecs"].append({"name": "numcodecs.pickle"})
    (path / "zarr.json").write_text(json.dumps(metadata))
    refused(path, "codec 'numcodecs.pickle'")


def test_hdf5_never_leads_outside_the_file(path, tmp_path):
    other = str(save.hdf5(tmp_path / "other.h5", H=H))
    H.tofile(tmp_path / "raw")
    with h5py.File(path, "w") as file:
        file["link"] = h5py.ExternalLink(other, "H")
        file["folder"] = h5py.ExternalLink(other, "/")
        file["soft"] = h5py.SoftLink("/folder/H")
        file.create_dataset("raw", H.shape, H.dtype, external=str(tmp_path / "raw"))
        for name, source in {"far": (other, "H"), "near": (".", "link")}.items():
            layout = h5py.VirtualLayout(H.shape, H.dtype)
            layout[...] = h5py.VirtualSource(*source, H.shape)
            file.create_virtual_dataset(name, layout)
    for name in ("link", "raw", "far", "near", None):
        refused(path, "outside the file", variable=name)
    refused(path, "outside the file", variable="soft")
    refused(path, "outside the file", variable="folder/H")


@pytest.mark.parametrize(
    ("variables", "options", "cause"),
    [
        ({"H": H.real}, {}, "half of a pair.*--imag-variable zero"),
        ({"a": H.real, "b": H.imag}, {"variable": "a"}, "half of a pair.*inspect"),
        ({"H": np.ones((5, 3, 4, 2))}, {}, "a complex axis in --axes"),
        ({"a": H.real, "b": H.imag}, {}, "--variable NAME.*inspect"),
        ({"a": H.real, "b": H.imag[1:]}, {"imag_variable": "b"}, "another real array"),
        ({"a": H.real}, {"variable": "a", "imag_variable": "a"}, "another real array"),
        ({"a": H, "b": H.imag}, {"imag_variable": "b"}, "both its complex type and"),
        ({"H": H.real}, {"axes": "user,antenna,complex"}, "complex axis, of size 2"),
        ({"A": H, "B": H[0]}, {}, r"A of shape \(5, 3, 4\), B of shape \(3, 4\).*--variable"),
        ({"A": H}, {"variable": "C"}, "'C' is no array: it holds A"),
        ({"H": H[0, 0]}, {}, "no channels"),
        ({"H": H[:0]}, {}, "no channels"),
        ({"H": np.ones((3, 4), bool)}, {}, "must hold numbers"),
        ({}, {}, "holds no array"),
    ],
)
def test_nothing_is_guessed(path, variables, options, cause):
    refused(save.npz(path, **variables), cause, **options)


@pytest.mark.parametrize("write", [save.matlab7, save.matlab73])
def test_matlab_has_no_default_axes(path, write):
    refused(write(path, H=H), r"no usual axis order.*--axes.*\(5, 3, 4\)")


@pytest.mark.parametrize("content", [H.tobytes(), pickle.dumps(H), b"Octave-1-L\0", b"<html>"])
def test_another_format_gets_the_way_to_convert_it(path, content):
    path.write_bytes(content)
    refused(path, "none of NumPy.*numpy.save")


def test_a_zip_of_other_things_is_no_damaged_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("h/data.pkl", "")
    refused(path, "PyTorch")


def test_folders_that_are_not_one_dataset(tmp_path):
    refused(tmp_path, "found no")
    refused(tmp_path / "*.npy", "found no")
    save.npz(tmp_path / "1.npz", H=H)
    refused(save.npz(tmp_path / "2.npz", H=H[:, :2]).parent, r"2\.npz.*shapes must agree")
    refused(save.npz(tmp_path / "2.npz", w=H).parent, "names must agree")
    (tmp_path / "2.npz").write_bytes(b"")
    refused(tmp_path, r"2\.npz: it is empty")
    with pytest.raises(FileNotFoundError):
        open_channels(Reading(tmp_path / "3.npz"))


@pytest.mark.parametrize("latest", [False, True])
def test_a_file_that_another_program_writes_is_not_called_damaged(tmp_path, latest):
    path = save.hdf5(tmp_path / "h", H=draw(2, 2, 4))
    opening = f"f = h5py.File({str(path)!r}, 'w', libver='latest'); f.swmr_mode = True"
    opening = opening if latest else f"f = h5py.File({str(path)!r}, 'a')"
    code = f"import h5py; {opening}; print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writer:
        writer.stdout.readline()
        for read in (read_all, load_result):
            with pytest.raises(OSError, match="another program holds it open"):
                read(path)
        writer.communicate(b"\n")

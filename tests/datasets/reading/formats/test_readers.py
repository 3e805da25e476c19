"""Every form gives the same channels. Files have no suffix, as content decides the format."""

import tracemalloc

import channel_files as save
import h5py
import numpy as np
import pytest
import zarr
from channel_files import draw, read_all
from numpy.testing import assert_array_equal

from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading

H = draw(3, 5, 4, 6)
AXES = "batch,batch,user,antenna"
PAIRS = np.stack([H.real, H.imag], -1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels"


@pytest.mark.parametrize("write", save.EVERY)
@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_native_complex(path, write, dtype):
    write(path, H=H.astype(dtype))
    assert_array_equal(read_all(path, axes=AXES), H.astype(dtype), strict=True)


@pytest.mark.parametrize("write", save.EVERY)
def test_one_list_of_axes_serves_every_format(path, write):
    write(path, H=H.transpose(3, 0, 2, 1))
    h = read_all(path, axes="antenna,batch,user,batch", users=[3, 0], conjugate=True)
    assert_array_equal(h, H[:, :, [3, 0]].conj())


# hdf5storage labels big-endian complex numbers as native without swapping them.
@pytest.mark.parametrize("write", [x for x in save.EVERY if x not in save.MATLAB[2:]])
def test_big_endian_in_fortran_order(path, write):
    write(path, H=np.asfortranarray(H.astype(">c8")))
    assert_array_equal(read_all(path, axes=AXES), H.astype("complex64"), strict=True)


@pytest.mark.parametrize("write", save.EVERY)
def test_last_axis_of_two(path, write):
    write(path, H=PAIRS.astype("int16"))
    h = read_all(path, axes=f"{AXES},complex")
    assert_array_equal(h, H.astype("complex64"), strict=True)


@pytest.mark.parametrize("write", [save.npy, save.hdf5, save.zarr3])
def test_half_precision_on_a_first_axis_of_two(path, write):
    write(path, H=np.moveaxis(PAIRS, -1, 0).astype("float16"))
    assert_array_equal(read_all(path, axes=f"complex,{AXES}"), H.astype("complex64"), strict=True)


@pytest.mark.parametrize("write", save.NAMED)
def test_two_variables(path, write):
    write(path, re=H.real.astype("float32"), im=H.imag, carrier=np.float64(3.5e9))
    assert_array_equal(read_all(path, imag_variable="im", axes=AXES), H, strict=True)


@pytest.mark.parametrize("write", [save.npy, save.hdf5, save.hdf5_chunked, save.zarr2])
@pytest.mark.parametrize(
    ("real", "imag", "fields"),
    [
        ("real", "imag", [("real", "<f4"), ("imag", "<f4")]),
        ("real", "imag", [("imag", "<f4"), ("real", "<f4")]),
        ("real", "imag", [("real", ">f4"), ("imag", ">f4")]),
        ("r", "i", [("r", "<f2"), ("i", "<f2")]),
        ("I", "Q", [("I", ">i2"), ("Q", ">i2")]),
    ],
)
def test_compounds(path, write, real, imag, fields):
    stored = np.empty(H.shape, fields)
    stored[real], stored[imag] = H.real, H.imag
    assert_array_equal(read_all(write(path, H=stored)), H.astype("complex64"), strict=True)


def test_hdf5_groups_inner_links_and_a_user_block(path):
    with h5py.File(path, "w", userblock_size=1024) as file:
        file["run/H"] = H
        file["run/alias"] = h5py.SoftLink("H")
        layout = h5py.VirtualLayout(H.shape, H.dtype)
        layout[...] = h5py.VirtualSource(".", "run/H", H.shape)
        file.create_virtual_dataset("view", layout)
    for name in ("run/H", "/run/H", "run/alias", "view"):
        assert_array_equal(read_all(path, variable=name), H)


def test_bare_sharded_zarr_array(path):
    zarr.create_array(path, data=H, chunks=(1, 5, 2, 6), shards=(2, 5, 4, 6))
    assert_array_equal(read_all(path), H)


@pytest.mark.parametrize("write", [save.matlab7, save.matlab73])
def test_matlab_batch_of_one_and_other_things_beside_it(path, write):
    write(path, H=draw(4, 3), carrier=3.5e9, note="text", flags=np.ones((4, 3), bool))
    assert_array_equal(read_all(path, axes="antenna,user,batch"), draw(4, 3).T[None])


@pytest.mark.parametrize(
    ("write", "axes", "tile"),
    [
        (save.npy, "batch,user,antenna", 0),
        (save.npz, "batch,user,antenna", 0),
        (save.hdf5, "batch,user,antenna", 0),
        (save.matlab73, "antenna,user,batch", 0),
        (save.matlab73, "batch,user,antenna", 127),  # transposed through a buffer
    ],
)
def test_a_read_allocates_one_copy_of_its_range(path, write, axes, tile):
    sizes = {"batch": 1024, "user": 8, "antenna": 64}
    write(path, H=np.ones([sizes[name] for name in axes.split(",")], "complex64"))
    open_channels(Reading(path, axes=axes))  # imports allocate too
    tracemalloc.start()
    try:
        h = open_channels(Reading(path, axes=axes)).read(100, 356)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert h.nbytes < peak < 1.2 * h.nbytes + tile * h[0].nbytes


@pytest.mark.parametrize("source", ["", "part*"])
def test_files_of_mixed_formats_join_in_natural_order(tmp_path, source):
    h = draw(12, 4, 6)
    save.npy(tmp_path / "part2.npy", h[:5].astype("complex64"))
    save.hdf5(tmp_path / "part10.h5", H=h[5:6])
    save.zarr3(tmp_path / "part11.zarr", H=h[6:])
    (tmp_path / "part3.txt").write_text("notes")
    assert_array_equal(read_all(tmp_path / source), h, strict=True)
    channels = open_channels(Reading(tmp_path / source))
    assert [file.name for file in channels.source.files] == [
        "part2.npy",
        "part10.h5",
        "part11.zarr",
    ]
    assert "joined along axis 0 (batch)" in channels.notes[0]
    assert "part3.txt" in channels.notes[1]


def test_matlab_files_join_along_their_last_batch_axis(tmp_path):
    stored = H.transpose(2, 3, 0, 1)
    save.matlab7(tmp_path / "1.mat", H=stored[..., :4])
    save.matlab73(tmp_path / "2.mat", H=stored[..., 4])
    assert_array_equal(read_all(tmp_path, axes="user,antenna,batch,batch"), H)


def test_a_file_for_each_realization(tmp_path):
    for index, h in enumerate(draw(11, 4, 6)):
        save.npy(tmp_path / f"{index}.npy", h)
    assert_array_equal(read_all(tmp_path), draw(11, 4, 6))


def test_a_file_for_each_user(tmp_path):
    stored = draw(11, 6, 9)
    for index, h in enumerate(stored):
        save.npy(tmp_path / f"position{index}.npy", h)
    h = read_all(tmp_path, axes="antenna,batch", users=[10, 2, 3])
    assert_array_equal(h, stored[[10, 2, 3]].transpose(2, 0, 1))


def test_a_name_with_brackets_is_no_glob(tmp_path):
    save.npy(tmp_path / "h1.npy", 2 * H)
    assert_array_equal(read_all(save.npy(tmp_path / "h[1].npy", H)), H)

"""Inputs and outputs that could give a wrong answer, or a wrong cause, without a sign."""

import errno
import glob
import os
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

from offsetjax.datasets import precode_file
from offsetjax.datasets._faults import decoding
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.files import find_files, would_match
from offsetjax.datasets._reading.formats.contents import open_contents
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.options import Reading
from offsetjax.datasets._results import store

ARRAYS = {"re": np.ones((2, 3, 4)), "im": np.ones((2, 3, 4)), "error": np.ones(3)}
NAMES = {"variable": "re", "imag_variable": "im", "error_variance_variable": "error"}


@pytest.mark.parametrize("unwritten", ARRAYS)
def test_an_unwritten_hdf5_dataset_in_any_file_is_refused(tmp_path, unwritten):
    for number in range(3):
        with h5py.File(tmp_path / f"h{number}.h5", "w") as file:
            for name, array in ARRAYS.items():
                dataset = file.create_dataset(name, array.shape, array.dtype)
                if (number, name) != (1, unwritten):
                    dataset[...] = array
    with pytest.raises(ValueError, match=f"h1.h5 claims {unwritten} .*no data was written"):
        open_channels(Reading(str(tmp_path), **NAMES))


def test_a_zarr_value_without_chunks_is_noted(tmp_path):
    group = zarr.create_group(tmp_path / "h.zarr")
    for name, array in (ARRAYS | {"error": np.zeros(3)}).items():
        group.create_array(name, data=array)
    notes = open_channels(Reading(str(tmp_path / "h.zarr"), **NAMES)).notes
    assert any("fill value: error" in note for note in notes)


def test_a_glob_finds_a_store_once(tmp_path):
    zarr.create_group(tmp_path / "a.zarr").create_array("h", data=ARRAYS["re"])
    assert find_files(f"{tmp_path}/**")[0] == [tmp_path / "a.zarr"]


def test_backups_and_other_zips_are_passed_over(tmp_path):
    np.save(tmp_path / "h1.npy", ARRAYS["re"])
    for ending in (".bak", "~", ".orig", ".partial"):
        (tmp_path / f"h1.npy{ending}").write_bytes((tmp_path / "h1.npy").read_bytes())
    for name, member in (("notes.xlsx", "sheet.xml"), ("h2", "h.npy")):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(member, "")
    files, others = find_files(str(tmp_path))
    assert ([x.name for x in files], len(others)) == (["h1.npy", "h2"], 5)


def test_a_chunk_is_on_disk_before_it_has_its_name(tmp_path, monkeypatch):
    target, seen = tmp_path / "0", []
    monkeypatch.setattr(os, "fsync", lambda x: seen.append((os.fstat(x).st_size, target.exists())))
    with store._replacing(target) as file:
        file.write(b"abc")
    assert seen == [(3, False)]


def test_a_sparse_matrix_is_refused_as_one(tmp_path):
    with h5py.File(tmp_path / "h.mat", "w") as file:
        for name in ("S/data", "S/ir", "S/jc", "S2"):
            file[name] = np.arange(3)
        file["S"].attrs["MATLAB_sparse"] = 3
    with open_contents(tmp_path / "h.mat") as contents:
        assert [x.name for x in contents.variables] == ["S2"]
        with pytest.raises(ValueError, match="S is a MATLAB sparse"):
            contents.named("S")


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        options = {"chunks": (2, 3, 4), "compression": 300, "allow_unknown_filter": True}
        dataset = file.create_dataset("H", (2, 3, 4), "c8", **options)
        dataset.id.write_direct_chunk((0, 0, 0), bytes(16))
    with pytest.raises(ValueError, match="filter 300, which is not installed"):
        open_channels(Reading(str(tmp_path / "h.h5")))


@pytest.mark.parametrize(("code", "raised"), [(errno.EIO, OSError), (errno.EINVAL, ValueError)])
def test_a_failing_disk_is_not_a_damaged_file(code, raised):
    with pytest.raises(raised), decoding(Path("h.npy")):
        raise OSError(code, os.strerror(code))


@pytest.mark.parametrize("pattern", ["*", "*.npz", "h*", "**", "**/*.npz", "*/*", "a/**", "*/"])
@pytest.mark.parametrize("name", ["out.npz", "a/out.npz", ".out.npz"])
def test_a_match_is_foreseen_as_glob_finds_it(tmp_path, monkeypatch, pattern, name):
    monkeypatch.chdir(tmp_path)
    Path("a").mkdir()
    foreseen = would_match(pattern, tmp_path / name, False)
    Path(name).touch()
    assert foreseen == (Path(name) in map(Path, glob.glob(pattern, recursive=True)))


def test_an_output_that_the_glob_would_match_is_refused(tmp_path):
    np.savez(tmp_path / "h.npz", ARRAYS["re"] + 1j)
    with pytest.raises(ValueError, match="would match the input"):
        precode_file(tmp_path / "*.npz", tmp_path / "out.npz", noise_power=1, error_variance=0.1)


@pytest.mark.parametrize("users", [True, [True, False], np.array([True, False])])
def test_booleans_are_no_users(users):
    with pytest.raises(ValueError, match="for a mask"):
        Reading("h", users=users).chosen_users(Axes(("user",), (2,)))

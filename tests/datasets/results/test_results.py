import json
import shutil
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import zarr

from offsetjax import reference
from offsetjax.datasets import load_result, precode_file
from offsetjax.datasets._results import writers

FORMAT_1 = Path(__file__).parents[2] / "released/format_1"
FILES = ["result.npz", "result.mat", "result_v73.mat", "result.h5"]
FORMS = [*FILES, "result.zarr"]
LINK = {"sinr_db": 6, "noise_power": 1, "error_nmse_db": -20}


def arrays_of(result):
    return {name: value for name, value in result.items() if isinstance(value, np.ndarray)}


def assert_same(result, wanted):
    assert result.keys() == wanted.keys()
    for name, value in wanted.items():
        assert type(result[name]) is type(value)
        np.testing.assert_array_equal(result[name], value, strict=True, err_msg=name)


def assert_refused(path, cause, **options):
    with pytest.raises(ValueError, match=cause) as caught:
        load_result(path, **options)
    assert "\n" not in str(caught.value)
    assert str(path) in str(caught.value)


def edited(folder, **changes):
    """A copy of the stored .npz, in which None removes a member."""
    with np.load(FORMAT_1 / "result.npz") as stored:
        members = {**stored, **changes}
    np.savez(folder / "edited.npz", **{k: v for k, v in members.items() if v is not None})
    return folder / "edited.npz"


@pytest.mark.parametrize(
    ("shape", "error_nmse_db"), [((2, 1, 1, 4), -np.inf), ((3, 4), -np.inf), ((5, 4, 8), -20)]
)
def test_every_form_opens_alike(shape, error_nmse_db, tmp_path, rng, monkeypatch):
    h = (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)
    np.save(tmp_path / "h.npy", h)
    link = LINK | {"error_nmse_db": error_nmse_db}
    for name in FORMS:
        monkeypatch.setattr(writers, "_MOST_V5_BYTES", 0 if "v73" in name else 2**20)
        precode_file(tmp_path / "h.npy", tmp_path / name, **link)
    first = load_result(tmp_path / FORMS[0])
    wanted = reference.precode(h, **link, outage=0.01)
    assert first["w"].shape == wanted.w.shape
    np.testing.assert_allclose(first["power"], wanted.power, rtol=1e-3)
    assert first["settings"]["error_nmse_db"] == error_nmse_db
    for name in FORMS:
        # The name says nothing about the form.
        assert_same(load_result((tmp_path / name).rename(tmp_path / f"{name}.bin")), first)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_a_result_saved_again_without_trailing_axes(version, tmp_path):
    wanted = load_result(FORMAT_1 / "result.npz")
    members = {name: array.squeeze() for name, array in arrays_of(wanted).items()}
    members |= {"settings": json.dumps(wanted["settings"]), "format_version": 1.0}
    members["package_version"] = wanted["package_version"]
    if version == "5":
        scipy.io.savemat(tmp_path / "again.mat", members, do_compression=True)
    else:
        hdf5storage.savemat(str(tmp_path / "again.mat"), members, store_python_metadata=False)
    assert_same(load_result(tmp_path / "again.mat"), wanted)


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_is_refused_even_without_weights(name, tmp_path):
    whole = (FORMAT_1 / name).read_bytes()
    for size in [0, 3, 128, *range(200, len(whole), len(whole) // 9), len(whole) - 1]:
        (tmp_path / name).write_bytes(whole[:size])
        assert_refused(tmp_path / name, "truncated|not a result", weights=False)


def test_a_store_that_is_unfinished_or_lost_a_chunk_is_refused(tmp_path):
    store = shutil.copytree(FORMAT_1 / "result.zarr", tmp_path / "result.zarr")
    next(path for path in (store / "w" / "c").rglob("*") if path.is_file()).unlink()
    assert_refused(store, "w lacks 1 of")
    assert "w" not in load_result(store, weights=False)
    zarr.open_group(store).attrs["complete"] = False
    assert_refused(store, "unfinished.*--resume", weights=False)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2, "power": None}, "newer result format 2; upgrade"),
        ({"format_version": "one"}, "not a result"),
        ({"settings": "{"}, "damaged"),
        ({"served": None}, "lacks served"),
        ({"w": None}, "lacks w"),
        ({"power": np.ones(2)}, "power is float64 of shape"),
    ],
)
def test_altered_contents_are_refused(changes, cause, tmp_path):
    assert_refused(edited(tmp_path, **changes), cause)


def test_nothing_is_unpickled(tmp_path):
    class Trace:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    assert_refused(edited(tmp_path, settings=np.array(Trace())), "pickled")
    assert not (tmp_path / "unpickled").exists()


def test_weights_are_left_unread(tmp_path):
    path = edited(tmp_path, w=np.array(None))
    assert "w" not in load_result(path, weights=False)
    assert_refused(path, "allow_pickle=False")


def test_channel_files_are_told_from_results(tmp_path):
    h = np.ones((3, 2, 4), np.complex64)
    np.save(tmp_path / "h.npy", h)
    np.savez(tmp_path / "h.npz", h=h)
    scipy.io.savemat(tmp_path / "h.mat", {"h": h})
    hdf5storage.savemat(str(tmp_path / "v73.mat"), {"h": h})
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"] = h
    zarr.save_array(tmp_path / "array.zarr", h)
    zarr.save_group(tmp_path / "group.zarr", h=h)
    for path in [tmp_path, *tmp_path.iterdir()]:
        assert_refused(path, "not a result.*offsetjax inspect")

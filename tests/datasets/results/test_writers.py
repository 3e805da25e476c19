import json
import os
import subprocess
import sys

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import zarr
from runs import FLAGS, run, save_channels, snapshot

from offsetjax._native import library
from offsetjax.datasets._results import writers

NAMES = ("w", "power", "offset", "served", "status", "empty", "true_outage", "true_outage_index")


def plain(folder, batch):
    save_channels(folder, batch)
    run(folder, "plain.npz")
    with np.load(folder / "plain.npz") as result:
        assert result["w"].shape == (*batch, 8, 3) and result["w"].any()
        return dict(result)


@pytest.mark.parametrize("batch", [(3, 7), (5, 2), (1,)])
@pytest.mark.parametrize(("name", "opened"), [("out.h5", h5py.File), ("out.zarr", zarr.open_group)])
def test_h5py_and_zarr_read_what_numpy_does(tmp_path, batch, name, opened):
    wanted = plain(tmp_path, batch)
    run(tmp_path, name)
    stored = opened(str(tmp_path / name), mode="r")
    assert set(stored) == set(NAMES)
    for each in NAMES:
        np.testing.assert_array_equal(stored[each][...], wanted[each], strict=True)
    for each in ("settings", "package_version", "format_version"):
        assert stored.attrs[each] == wanted[each]


@pytest.mark.parametrize("batch", [(3, 7), (7,), (1,)])
@pytest.mark.parametrize("large", [False, True])
def test_matlab_sees_the_same_axes_and_a_logical_served(tmp_path, batch, large, monkeypatch):
    wanted, path = plain(tmp_path, batch), str(tmp_path / "out.mat")
    if large:
        monkeypatch.setattr(writers, "_MOST_V5_BYTES", 0)
    run(tmp_path, "out.mat")
    assert scipy.io.matlab.matfile_version(path) == (2 if large else 1, 0)
    stored = hdf5storage.loadmat(path)
    for name in NAMES[:6]:
        assert stored[name].shape == (*wanted[name].shape, 1)[: max(2, wanted[name].ndim)]
        np.testing.assert_array_equal(stored[name].ravel(), wanted[name].ravel())
    assert stored["w"].dtype == np.complex64 and stored["true_outage"].shape == (0, 3)
    assert stored["settings"].item() == wanted["settings"]
    if large:
        assert stored["served"].dtype == bool
    else:
        assert {name: kind for name, _, kind in scipy.io.whosmat(path)}["served"] == "logical"


def test_no_weights_changes_nothing_else(tmp_path):
    wanted = plain(tmp_path, (3, 7))
    run(tmp_path, "out.npz", weights=False)
    with np.load(tmp_path / "out.npz") as result:
        assert set(wanted) - set(result) == {"w"}
        np.testing.assert_array_equal(result["power"], wanted["power"])
        assert json.loads(result["settings"].item())["weights"] is False


@pytest.mark.parametrize("chunk_size", [1, None])
def test_the_chunk_size_leaves_no_trace(tmp_path, chunk_size):
    wanted = plain(tmp_path, (3, 7))
    run(tmp_path, "out.npz", chunk_size=chunk_size)
    rounding = 1e-5 if library.selected() == library.PURE_JAX else 0
    with np.load(tmp_path / "out.npz") as result:
        assert result["settings"] == wanted["settings"]
        for name in NAMES:
            np.testing.assert_allclose(result[name], wanted[name], rtol=0, atol=rounding)


LIMITED = """
import resource, sys
from offsetjax.cli import main
from offsetjax.datasets._results import writers

resource.setrlimit(resource.RLIMIT_FSIZE, (2**14, 2**14))
for name in sys.argv[1].split():
    writers._MOST_V5_BYTES = 0 if name == "large.mat" else 2**20
    print(main(["precode", "h.npy", "-o", name, "--overwrite", *sys.argv[2:]]))
"""


def test_a_write_that_fails_gets_one_line_and_spares_the_earlier_output(tmp_path):
    pytest.importorskip("resource")
    names = ["out.npz", "out.h5", "small.mat", "large.mat", "out.zarr"]
    save_channels(tmp_path)
    for name in names:
        run(tmp_path, name)
    save_channels(tmp_path, (400,))
    before = snapshot(tmp_path)
    command = [sys.executable, "-B", "-c", LIMITED, " ".join(names), *FLAGS, "--chunk-size", "100"]
    environment = os.environ | {"OFFSETJAX_CACHE": "off"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["1"] * 5), done.stderr
    assert done.stderr.splitlines() == [f"error: {name}: File too large" for name in names]
    after = snapshot(tmp_path).items()
    assert {path: data for path, data in after if "out.zarr.partial" not in path.parts} == before
    assert zarr.open_group(tmp_path / "out.zarr.partial", mode="r").attrs["complete"] is False

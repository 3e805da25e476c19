"""What `inspect` prints, and that its commands read the file."""

import shlex

import channel_files as save
import h5py
import numpy as np
import pytest
from channel_files import cells, draw, follow, options_of, read_all
from numpy.testing import assert_allclose
from published import POSITIONS, H, fading, physical

from offsetjax.cli import main
from offsetjax.datasets import generate, inspect_file


@pytest.mark.parametrize("write", [save.npz, save.matlab7, save.matlab73, save.zarr3])
def test_it_prints_shapes_gaps_and_gains(tmp_path, write, capsys):
    h = np.full((5, 3, 4), 6e-4 + 8e-4j)
    h[0], h[1, 0, :2], h[2, 0, 0] = 0, np.nan, np.inf
    assert main(["inspect", str(write(tmp_path / "h", H=h, positions=np.ones((3, 2))))]) == 0
    printed = capsys.readouterr().out
    for words in ("H: shape (5, 3, 4)", "positions: shape (3, 2)", "12 zero and 3 NaN", "-60.0 dB"):
        assert words in printed
    assert "--variable H" in printed and "--noise-power 1e-8" in printed


def test_each_axis_shows_its_spread_of_gains_and_its_likeness(tmp_path):
    lines = str(inspect_file(save.npy(tmp_path / "h", physical("uaf", 200, 16, 64)))).splitlines()
    users, antennas, tones = (line.split() for line in lines if line[2:4] in ("0 ", "1 ", "2 "))
    assert float(users[2]) == pytest.approx(np.hypot(8, 5.6), abs=1) and users[4] == "jumps"
    assert float(antennas[2]) == pytest.approx(5.6, abs=0.3)
    assert tones[4] == "steady" and float(tones[-1].strip("()")) > 0.9


def test_every_reading_is_a_command_that_gives_what_it_says(tmp_path, capsys):
    path = save.matlab7(tmp_path / "h", H=fading(16, 8, 6, 40))
    assert main(["inspect", str(path), "--all"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if "×" in line]
    inspection = inspect_file(path)
    assert len(lines) > 20 and f"{len(lines) - 10} more, which --all lists" in str(inspection)
    for command, line in zip((inspection.command, *inspection.alternatives), lines, strict=True):
        file, options = options_of(command)
        *batch, users, antennas = read_all(file, **options).shape
        assert f" {np.prod(batch, dtype=int)} × {users} × {antennas} " in line


@pytest.mark.parametrize("write", [save.npz, save.matlab7])
@pytest.mark.parametrize(
    "variables",
    [
        {"H": H, "Y": fading(64, 900), "positions": POSITIONS},
        {"loc4_f": H},
        {"Hreal": H.real, "Himag": H.imag, "loc": POSITIONS, "Rx": fading(64, 900)},
        {"I": H.real, "Q": H.imag},
        {"one": H.real, "two": H.imag},
        {"csi_abs": abs(H), "csi_angle": np.angle(H), "labels": POSITIONS},
        {"amp": abs(H), "phase_deg": np.angle(H, deg=True)},
        {"arr_0": np.angle(H), "arr_1": abs(H)},
        {"data": np.stack([H.real, H.imag], 1), "p": POSITIONS},
    ],
    ids=lambda variables: next(iter(variables)),
)
def test_the_channels_are_found_in_a_workspace(tmp_path, write, variables):
    assert_allclose(follow(write(tmp_path / "my data; 'v2'", **variables)), H, atol=1e-5)


@pytest.mark.parametrize(
    ("variables", "doubt"),
    [
        ({"x": fading(64, 900)}, "raw samples can look the same"),
        ({"H": np.sign(H.real) + 1j * np.sign(H.imag)}, "as symbols do"),
        ({"H": abs(H)}, "never negative"),
        ({"H": np.stack([abs(H), np.angle(H)], -1)}, "never negative"),
        ({"H": POSITIONS}, "it is real"),
        ({"cir": H}, "taken for tones"),
    ],
)
def test_what_may_be_no_channel_is_doubted(tmp_path, variables, doubt):
    assert doubt in str(inspect_file(save.npz(tmp_path / "h", **variables)))


def labelled(path, *names, **variables):
    with h5py.File(save.hdf5(path, **variables), "a") as file:
        for array in file.values():
            array.attrs["DIMENSION_LABELS"] = names
    return inspect_file(path)


def test_names_settle_a_reading(tmp_path):
    inspection = labelled(tmp_path / "h", "bs_antenna", "time", "UE", H=fading(8, 64, 4))
    assert inspection.certain and "--axes antenna,time,user " in inspection.command
    generate(tmp_path / "h.zarr", realizations=5, users=8, antennas=8)
    assert inspect_file(tmp_path / "h.zarr").certain
    paths = {"a": fading(5, 3, 1, 1, 16, 6, 1), "tau": 1e-7 * abs(fading(5, 3, 1, 6))}
    assert inspect_file(save.npz(tmp_path / "h", **paths)).certain


@pytest.mark.parametrize(
    ("names", "variables"),
    [
        (("sample", "rx", "tx"), {"H": H}),
        (("sample", "x", "antenna"), {"H": H}),
        (("ue", "ue_antenna", "antenna"), {"H": H[:4]}),
        (("time", "user", "antenna"), {"received": H}),
        (("time", "user", "antenna"), {"H": H, "H_noisy": 2 * H}),
        (("time", "user", "antenna"), {"H": H.real}),
    ],
)
def test_names_that_leave_a_choice_settle_nothing(tmp_path, names, variables):
    assert not labelled(tmp_path / "h", *names, **variables).certain


@pytest.mark.parametrize("shape", [(300, 3, 16), (500, 1, 64, 8), (2, 3, 1, 1, 16, 14, 12)])
def test_a_shape_settles_nothing(tmp_path, shape):
    inspection = inspect_file(save.npz(tmp_path / "h", H=fading(*shape)))
    assert not inspection.certain and "does not settle" in str(inspection)


def test_names_cannot_steer_the_terminal(tmp_path):
    inspection = inspect_file(save.hdf5(tmp_path / "h", **{"H\x1b[2J": H, "x": 1}))
    assert "\x1b" not in str(inspection)
    assert inspection.shapes == {"H\x1b[2J": H.shape, "x": ()}


def test_what_is_not_read_is_named(tmp_path):
    inspection = inspect_file(save.npz(tmp_path / "h", config={"a": 1}, hosts=["a1", "b2"]))
    assert inspection.command is None and "config holds pickled" in str(inspection)
    assert "hosts must hold numbers, but holds text" in str(inspection)


def test_cells_that_differ_beyond_those_probed(tmp_path):
    items = [H[0, :2] if place == 1 else H[0] for place in range(40)]
    inspection = inspect_file(save.matlab7(tmp_path / "h", H=cells(items)))
    assert inspection.command is None and "only arrays of one shape" in str(inspection)


def test_the_suggested_command_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(inspect_file(save.npy("h", draw(5, 3, 4))).command)[1:]) == 0

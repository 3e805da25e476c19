"""Tones and soundings are told from the data, and a series gets a replay."""

import shlex

import channel_files as save
import jax
import numpy as np
import pytest
from channel_files import options_of, read_all
from numpy.testing import assert_allclose
from published import doubts, fading, suggested

import offsetjax as oj
from offsetjax.cli import main
from offsetjax.datasets import generate, inspect_file, load_result


def packets(order, count=200, tones=30, antennas=3, users=2):
    """A still room, and a card with a phase and a timing of its own for each packet."""
    rng, places = np.random.default_rng(0), np.arange(tones) - tones / 2
    turns = np.exp(-1j * np.outer(places, rng.uniform(0, 12, 5)) / tones)
    room = np.einsum("fp,pua->fua", turns, fading(5, users, antennas))
    card = rng.uniform(0, 7, (count, 1)) + rng.uniform(-0.2, 0.2, (count, 1)) * places
    h = room * np.exp(1j * card)[..., None, None]
    return np.einsum(f"tfua->{order}", h + 0.1 * fading(*h.shape))


@pytest.mark.parametrize("order", ["tfau", "tuaf", "uaft"])
@pytest.mark.parametrize(("tones", "antennas", "users"), [(30, 3, 2), (256, 4, 1), (64, 4, 2)])
def test_the_tones_of_wifi_are_no_antennas(tmp_path, order, tones, antennas, users):
    path = save.npy(tmp_path / "h", packets(order, 200, tones, antennas, users))
    assert suggested(path) == (order if users > 1 else order.replace("u", ""))
    assert inspect_file(path).command.endswith("--delay 1 --total-power 1 --outage 0.01")


@pytest.mark.parametrize("order", ["tfa", "taf", "aft"])
@pytest.mark.parametrize(("tones", "antennas"), [(30, 3), (56, 2), (256, 4)])
def test_a_capture_needs_no_user_axis(tmp_path, order, tones, antennas):
    assert suggested(save.npy(tmp_path / "h", packets(order, 200, tones, antennas, 1))) == order


def in_files(folder, series, write):
    for time, instant in enumerate(series):
        write(folder / f"packet{time}.npy", H=instant)
    return folder


def as_parts(path, H):
    return save.npz(path, H_re=H.real, H_im=H.imag)


@pytest.mark.parametrize("write", [save.npy, save.matlab7, as_parts])
@pytest.mark.parametrize(("order", "users"), [("tfau", 2), ("tuaf", 2), ("tfa", 1)])
def test_a_file_for_each_packet_is_a_series(tmp_path, write, order, users):
    folder = in_files(tmp_path, packets(order, 40, 56, 4, users), write)
    inspection = inspect_file(folder)
    assert inspection.command.endswith("--delay 1 --total-power 1 --outage 0.01")
    assert f"{40 * 56} realizations of {users} user" in str(inspection)
    _, options = options_of(inspection.command)
    assert doubts(folder, **options) == ""
    assert_allclose(read_all(folder, **options), packets("tfua", 40, 56, 4, users), atol=1e-5)


def test_tones_taken_for_antennas_in_a_folder_are_doubted(tmp_path):
    folder = in_files(tmp_path, packets("tfau", 40), save.npy)
    assert "time,frequency,antenna,user" in doubts(folder, axes="time,antenna,user,batch")


def test_files_of_separate_drops_are_no_series(tmp_path):
    command = inspect_file(in_files(tmp_path, fading(40, 4, 16), save.npy)).command
    assert "--axes user,antenna " in command


@pytest.mark.parametrize("odd", [b"\x93NUMPY", fading(3, 3)], ids=["damaged", "another shape"])
@pytest.mark.parametrize("packet", [1, 20, 39])
def test_an_odd_file_changes_no_reading_and_is_for_the_run_to_report(tmp_path, odd, packet):
    folder = in_files(tmp_path, packets("tfau", 40), save.npy)
    clean, path = inspect_file(folder).command, folder / f"packet{packet}.npy"
    path.write_bytes(odd) if isinstance(odd, bytes) else save.npy(path, odd)
    assert inspect_file(folder).command == clean
    with pytest.raises(ValueError, match=path.name):
        read_all(folder, **options_of(clean)[1])


def test_files_of_many_shapes_are_no_series(tmp_path):
    capture = packets("tfau", 40)
    folder = in_files(tmp_path, [x[: len(x) - n % 2] for n, x in enumerate(capture)], save.npy)
    assert "resemble" not in str(inspect_file(folder))


def test_tones_taken_for_antennas_in_a_series_are_doubted(tmp_path):
    path = save.npy(tmp_path / "h", packets("tfau"))
    assert "time,frequency,antenna,user" in doubts(path, axes="time,antenna,user,batch")


@pytest.mark.parametrize("motion", [{}, {"unlocked": True}, {"speed": 4.0, "drift": 0.05}])
def test_what_generate_wrote(tmp_path, motion):
    sizes = {"realizations": 3, "users": 4, "antennas": 32}
    generate(path := tmp_path / "h.npy", model="multipath", seed=5, **sizes, **motion)
    assert suggested(path) == "btfua"


def test_the_suggested_replay_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = inspect_file(save.npy(tmp_path / "h", packets("tfau", 20, users=1))).command
    assert main(shlex.split(command)[1:]) == 0
    assert load_result("result.npz")["seen_margin"].size == 10 * 30


def test_a_lone_series_is_time_and_a_lone_band_is_frequency(tmp_path):
    h = np.asarray(oj.channels.multipath(jax.random.key(0), (64, 64, 4, 16), bandwidth=20e6))
    assert suggested(save.npy(tmp_path / "h", h[:, 0])) == "tua"
    assert suggested(save.npy(tmp_path / "h", h[0])) == "fua"


def test_independent_draws_about_a_line_of_sight_are_no_series(tmp_path):
    h = 10 * np.exp(1j * np.outer([-2, -0.5, 1, 2.5], np.arange(16))) + fading(500, 4, 16)
    assert "--delay" not in inspect_file(save.npy(tmp_path / "h", h)).command


@pytest.mark.parametrize("rows", [2, 4, 8])
def test_a_panel_that_sees_all_users_at_one_elevation_holds_no_tones(tmp_path, rows):
    azimuths = np.random.default_rng(0).uniform(-3, 3, (40, 8, 1, 3))
    columns = np.exp(1j * azimuths * (np.arange(64) // rows)[:, None])
    h = np.einsum("buap,bupf->buaf", columns, fading(40, 8, 3, 16))
    assert suggested(save.npy(tmp_path / "h", h))[1:3] == "ua"


def test_an_axis_of_one_before_the_antennas_is_the_user(tmp_path):
    gains = abs(fading(5000, 1, 1, seed=1)) ** 3
    inspection = inspect_file(save.npy(tmp_path / "h", gains * fading(5000, 1, 32)))
    assert "--axes batch,user,antenna" in inspection.command


@pytest.mark.parametrize("count", [2, 3])
def test_a_variable_for_each_user_is_stacked(tmp_path, count):
    users = {f"h{k + 1}": fading(8, 200, seed=k) for k in range(count)}
    command = inspect_file(save.matlab7(tmp_path / "h", **users, rate=np.ones((40, 200)))).command
    assert "--variable 'h*' --axes user,antenna,batch" in command

"""Files of the kinds that are published: the true reading is listed, and usually first."""

import channel_files as save
import numpy as np
import pytest
from channel_files import follow, options_of, read_all
from numpy.testing import assert_allclose
from published import H, doubts, fading, is_listed, physical, suggested

from offsetjax.datasets import generate, inspect_file


def packets(order, count=200, tones=30, antennas=3, users=2):
    """A still room, and a card with a phase and a timing of its own for each packet."""
    rng, places = np.random.default_rng(0), np.arange(tones) - tones / 2
    turns = np.exp(-1j * np.outer(places, rng.uniform(0, 12, 5)) / tones)
    room = np.einsum("fp,pua->fua", turns, fading(5, users, antennas))
    card = rng.uniform(0, 7, (count, 1)) + rng.uniform(-0.2, 0.2, (count, 1)) * places
    h = room * np.exp(1j * card)[..., None, None]
    return np.einsum(f"tfua->{order}", h + 0.1 * fading(*h.shape))


@pytest.mark.parametrize("write", [save.npy, save.matlab7])
@pytest.mark.parametrize("order", ["bua", "bau", "aub", "uab"])
@pytest.mark.parametrize("sizes", [(5000, 4, 8), (300, 3, 16), (100, 8, 64)])
def test_sizes_suggest_the_order(tmp_path, write, order, sizes):
    assert suggested(write(tmp_path / "h", H=np.einsum(f"bua->{order}", fading(*sizes)))) == order


@pytest.mark.parametrize(
    ("order", "shape"),
    [
        ("bua", (200, 16, 16)),
        ("bau", (200, 16, 16)),
        ("uaf", (900, 16, 64)),
        ("ufa", (900, 64, 32)),
        ("buaf", (50, 4, 16, 64)),
        ("fau", (128, 32, 8)),
        ("au", (64, 3000)),
    ],
)
def test_measurements_tell_what_sizes_cannot(tmp_path, order, shape):
    assert suggested(save.npy(tmp_path / "h", physical(order, *shape))) == order


@pytest.mark.parametrize(
    ("shape", "flags"),
    [
        ((1000, 10, 100), "--axes batch,user,antenna"),
        ((100, 12, 4), "--axes batch,user,antenna"),
        ((400, 4, 2, 4, 48), "--axes user,antenna,antenna,antenna,batch --users-per-drop 8"),
        ((100, 64, 10, 4), "--axes batch,antenna,user,user"),
        ((1, 1, 64, 1, 4, 14, 56), "--axes batch,batch,antenna,batch,user,batch,batch"),
        ((300, 1, 8, 64), "--layout deepmimo --users-per-drop 2"),
        ((5000, 42), "--axes batch,antenna"),
    ],
)
def test_unusual_readings_are_listed_too(tmp_path, shape, flags):
    assert is_listed(save.npy(tmp_path / "h", fading(*shape)), flags)


@pytest.mark.parametrize("order", ["tfau", "tuaf", "uaft", "tfa", "aft"])
@pytest.mark.parametrize(("tones", "antennas"), [(30, 3), (56, 4)])
def test_a_capture_is_a_series_and_no_pool(tmp_path, order, tones, antennas):
    path = save.npy(tmp_path / "h", packets(order, 200, tones, antennas, 1 + ("u" in order)))
    assert suggested(path) == order and "--delay 1" in inspect_file(path).command


def test_a_time_of_arrival_for_each_packet_makes_no_paths(tmp_path):
    assert suggested(save.npz(tmp_path / "h", csi=packets("tfau", 90), toa=np.ones(90))) == "tfau"


@pytest.mark.parametrize("motion", [{}, {"unlocked": True}, {"speed": 4.0, "drift": 0.05}])
def test_what_generate_wrote(tmp_path, motion):
    sizes = {"realizations": 3, "users": 4, "antennas": 32}
    generate(path := tmp_path / "h.npy", model="multipath", seed=5, **sizes, **motion)
    assert suggested(path) == "btfua"


def test_independent_draws_about_a_line_of_sight_are_no_series(tmp_path):
    h = 10 * np.exp(1j * np.outer([-2, -0.5, 1, 2.5], np.arange(16))) + fading(500, 4, 16)
    assert "--delay" not in inspect_file(save.npy(tmp_path / "h", h)).command


@pytest.mark.parametrize("write", [save.npy, save.matlab7])
@pytest.mark.parametrize(("order", "users"), [("tfau", 2), ("tfa", 1)])
def test_a_file_for_each_packet_is_a_series(tmp_path, write, order, users):
    for time, instant in enumerate(packets(order, 40, 56, 4, users)):
        write(tmp_path / f"packet{time}.npy", H=instant)
    command = inspect_file(tmp_path).command
    assert_allclose(follow(tmp_path), packets("tfua", 40, 56, 4, users), atol=1e-5)
    (tmp_path / "packet1.npy").write_bytes(b"\x93NUMPY")
    assert inspect_file(tmp_path).command == command and "--delay 1" in command
    with pytest.raises(ValueError, match="packet1.npy"):
        follow(tmp_path)


def test_files_may_be_drops_or_users(tmp_path):
    for index in range(40):
        save.npy(tmp_path / f"{index}.npy", fading(4, 16, seed=index))
    assert follow(tmp_path).shape == (40, 4, 16)
    assert is_listed(tmp_path, "--axes batch,antenna --users-per-drop 4")


@pytest.mark.parametrize("write", [save.hdf5, save.npz])
def test_numbered_arrays_are_stacked_in_their_order(tmp_path, write):
    h = physical("uaf", 11, 32, 48)
    path = write(tmp_path / "h", **{f"ue{k}/H": h[k] for k in reversed(range(11))})
    assert "--variable 'ue*/H'" in inspect_file(path).command
    assert_allclose(follow(path), h.transpose(2, 0, 1))


@pytest.mark.parametrize(
    ("write", "variables", "flags"),
    [
        (save.npz, {"a": (3, 1, 1, 16, 40, 1), "tau": (3, 1, 40)}, "--layout sionna"),
        (save.matlab7, {"coeff": (4, 32, 12, 50), "delay": (12, 50)}, "--layout quadriga"),
        (save.matlab7, {"coeff": (1, 32, 12, 20), "delay": (12, 20)}, "--layout quadriga"),
        (save.npz, {"h": (100, 4, 8, 23), "delays": (100, 4, 23)}, "batch,user,antenna,path"),
    ],
)
def test_paths_are_not_taken_for_tones(tmp_path, write, variables, flags):
    (name, shape), (delays, delay_shape) = variables.items()
    path = write(tmp_path / "h", **{name: fading(*shape), delays: 1e-7 * abs(fading(*delay_shape))})
    assert f"{flags} --delays {delays}" in inspect_file(path).command
    assert doubts(path, **options_of(inspect_file(path).command)[1]) == ""


@pytest.mark.parametrize(
    ("stored", "options", "likely"),
    [
        (fading(16, 4, 5000), {}, "5000 × 4 × 16"),
        (fading(2000, 3, 16), {"axes": "antenna,user,batch"}, "--axes batch,user,antenna"),
        (packets("tfau"), {"axes": "time,antenna,user,batch"}, "frequency,antenna,user"),
        (packets("tfau"), {"axes": "frequency,time,antenna,user"}, "the two may be swapped"),
    ],
)
def test_precode_doubts_an_implausible_reading(tmp_path, stored, options, likely):
    assert likely in doubts(save.npy(tmp_path / "h", stored), **options)


@pytest.mark.parametrize(
    "shape",
    [(1, 1), (4, 4), (1, 8, 64), (10, 8, 1024), (50, 20, 400), (16, 64, 256)]
    + [(500, 16, 8), (7, 3, 5), (100, 1, 64), (3, 9, 16, 4, 32), (20, 40, 100), (4, 128, 512)],
)
def test_precode_does_not_doubt_ordinary_or_unusual_sizes(tmp_path, shape):
    assert doubts(save.npy(tmp_path / "h", fading(*shape))) == ""


def test_precode_doubts_a_phase_in_degrees_or_as_an_imaginary_part(tmp_path):
    path = save.npz(tmp_path / "h", size=abs(H), phase=np.angle(H, deg=True))
    assert "--phase-degrees" in doubts(path, phase_variable="phase")
    assert "give --phase-variable" in doubts(path, imag_variable="phase")
    unwrapped = save.npz(tmp_path / "h", size=abs(H), phase=np.unwrap(np.angle(H)))
    assert doubts(unwrapped, phase_variable="phase") == ""


def test_nanoseconds_are_doubted_and_the_advice_gives_the_right_tones(tmp_path):
    a, nanoseconds = fading(20, 4, 16, 6), np.array([0, 30, 70, 150, 300, 500.0])
    path = save.npz(tmp_path / "h", a=a, tau=nanoseconds)
    options = {"axes": "batch,user,antenna,path", "delays": "tau", "subcarriers": 8}
    assert "--spacing 3e-05" in str(inspect_file(path))
    assert "--spacing 3e-05" in doubts(path, **options, spacing=30e3)
    assert doubts(path, **options, spacing=3e-5) == ""
    tones = a @ np.exp(-2j * np.pi * 1e-9 * nanoseconds[:, None] * 30e3 * np.arange(-4, 4))
    assert_allclose(read_all(path, **options, spacing=3e-5), np.moveaxis(tones, -1, 1), atol=1e-5)

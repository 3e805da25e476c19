"""Files of the kinds that are published: what `inspect` suggests."""

import channel_files as save
import h5py
import numpy as np
import pytest
from channel_files import cells, follow, options_of, read_all
from numpy.testing import assert_allclose
from published import POSITIONS, H, doubts, fading, physical, suggested

from offsetjax.datasets import inspect_file


@pytest.mark.parametrize("write", [save.npy, save.matlab7])
@pytest.mark.parametrize("order", ["bua", "bau", "aub", "uab"])
@pytest.mark.parametrize("sizes", [(5000, 4, 8), (300, 3, 16), (100, 8, 64), (1000, 10, 100)])
def test_sizes_tell_the_order(tmp_path, write, order, sizes):
    stored = np.einsum(f"bua->{order}", fading(*sizes))
    assert suggested(write(tmp_path / "h", H=stored)) == order


@pytest.mark.parametrize("write", [save.npy, save.matlab7])
@pytest.mark.parametrize(
    ("order", "shape"),
    [
        ("bua", (200, 16, 16)),
        ("bau", (200, 16, 16)),
        ("uab", (8, 8, 200)),
        ("aub", (8, 8, 200)),
        ("uaf", (900, 16, 64)),
        ("ufa", (900, 64, 32)),
        ("buaf", (50, 4, 16, 64)),
        ("bfua", (50, 16, 4, 32)),
        ("fau", (128, 32, 8)),
        ("ua", (400, 42)),
        ("au", (64, 3000)),
    ],
)
def test_the_data_tells_what_sizes_cannot(tmp_path, write, order, shape):
    path = write(tmp_path / "h", H=physical(order, *shape))
    assert suggested(path) == order


@pytest.mark.parametrize("make", [fading, lambda u, _, a, f: physical("uaf", u, a, f)[:, None]])
@pytest.mark.parametrize(
    "shape", [(300, 1, 8, 64), (300, 1, 32, 128), (500, 1, 64, 1), (200, 1, 16, 12)]
)
def test_deepmimo_with_more_subcarriers_than_antennas(tmp_path, make, shape):
    path = save.npy(tmp_path / "h", make(*shape))
    assert "--layout deepmimo --users-per-drop" in inspect_file(path).command
    assert follow(path).shape[1::2] == (shape[3], shape[2])


@pytest.mark.parametrize("write", [save.npy, save.matlab73])
@pytest.mark.parametrize("at", range(4))
def test_an_axis_of_two_holds_the_parts(tmp_path, write, at):
    h = fading(300, 3, 16)
    assert_allclose(follow(write(tmp_path / "h", H=np.stack([h.real, h.imag], at))), h)


SYMBOLS = np.sign(fading(64, 900).real) + 1j * np.sign(fading(64, 900).imag)


@pytest.mark.parametrize("write", [save.npz, save.matlab7])
@pytest.mark.parametrize(
    "variables",
    [
        {"H": H, "Y": fading(64, 900), "positions": POSITIONS},
        {"csi": H, "tx_symbols": fading(64, 900)},
        {"X": H, "s": SYMBOLS, "UEpos": fading(900, 30)},
        {"chanEst": H, "W": H.conj(), "H_cov": fading(16, 16)},
        {"Hreal": H.real, "Himag": H.imag, "loc": POSITIONS, "Rx": fading(64, 900)},
        {"csi_abs": abs(H), "csi_angle": np.angle(H), "labels": POSITIONS},
        {"amp": abs(H), "phase_deg": np.angle(H, deg=True)},
        {"arr_0": np.angle(H), "arr_1": abs(H)},
        {"train_snr20": H, "snr": POSITIONS},
        {"data": np.stack([H.real, H.imag], -1), "p": POSITIONS},
    ],
    ids=lambda variables: next(iter(variables)),
)
def test_the_channels_are_found_in_a_workspace(tmp_path, write, variables):
    assert_allclose(follow(write(tmp_path / "h", **variables)), H, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "array", "reason"),
    [
        ("user_positions", fading(100, 8, 2).real, "name"),
        ("rx_symbols", fading(64, 900), "name"),
        ("x", SYMBOLS, "as symbols do"),
        ("x", POSITIONS, "like positions"),
        ("x", POSITIONS[:, :2], "like positions"),
        ("H", abs(H), "like magnitudes"),
    ],
)
def test_positions_and_symbols_are_never_channels(tmp_path, name, array, reason):
    inspection = inspect_file(path := save.npz(tmp_path / "h", **{name: array}))
    assert inspection.command is None and reason in str(inspection)
    real = {} if np.iscomplexobj(array) else {"imag_variable": "zero"}
    assert "may not be channels" in doubts(path, **real, users=2)


def test_dimension_names_decide(tmp_path):
    with h5py.File(path := save.hdf5(tmp_path / "h", H=fading(8, 64, 4)), "a") as file:
        for dimension, name in zip(file["H"].dims, ("bs_antenna", "time", "UE"), strict=True):
            dimension.label = name
    assert suggested(path) == "abu"
    assert "--axes antenna,batch,user" in doubts(path)


@pytest.mark.parametrize("write", [save.hdf5, save.matlab7])
@pytest.mark.parametrize(
    ("counts", "order"), [({"Nt": 16, "K": 8}, "aub"), ({"M": 64, "num_users": 16}, "uba")]
)
def test_counts_in_the_workspace_decide(tmp_path, write, counts, order):
    assert suggested(write(tmp_path / "h", H=fading(16, 8, 64), **counts)) == order


@pytest.mark.parametrize(
    ("shape", "counts", "order"),
    [
        ((4, 64, 1000), {"M": 4, "N": 64}, "uab"),
        ((100, 64, 10), {"L": 25, "N": 4, "K": 10, "nbrOfRealizations": 64}, "abu"),
    ],
)
def test_counts_as_other_books_name_them(tmp_path, shape, counts, order):
    path = save.matlab7(tmp_path / "h", H=fading(*shape), **counts)
    assert suggested(path) == order
    assert "implausible" in doubts(path, axes="batch,user,antenna")


def test_cells_named_for_users_are_users(tmp_path):
    stations = [{"user": cells([{"channel": h} for h in fading(100, 1, 32, 16)])}] * 2
    assert suggested(save.matlab7(tmp_path / "h", dataset=cells(stations)))[:2] == "bu"


@pytest.mark.parametrize("write", [save.hdf5, save.npz])
def test_numbered_arrays_are_stacked_in_their_order(tmp_path, write):
    h = physical("uaf", 11, 32, 48)
    path = write(tmp_path / "h", **{f"ue{k}/H": h[k] for k in reversed(range(11))})
    assert "--variable 'ue*/H'" in inspect_file(path).command
    assert_allclose(follow(path), h.transpose(2, 0, 1))


def test_half_of_a_pair_is_doubted(tmp_path):
    path = save.npz(tmp_path / "h", h_real=H.real, h_imag=H.imag)
    assert "h_imag looks like" in doubts(path, variable="h_real", imag_variable="zero")


def test_a_file_named_for_positions_and_a_folder_of_channels_at_positions(tmp_path):
    assert inspect_file(save.npy(tmp_path / "positions.npy", fading(90, 8, 2).real)).command is None
    for index in range(40):
        h = fading(32, 100, seed=index)
        save.npy(tmp_path / f"position{index}.npy", np.stack([h.real, h.imag], -1))
    assert follow(tmp_path / "position[0-9]*").shape == (5, 100, 8, 32)


def test_other_readings_are_listed_with_what_they_come_to(tmp_path):
    inspection = inspect_file(save.matlab7(tmp_path / "h", H=fading(16, 8, 64)))
    assert len(inspection.alternatives) >= 2
    lines = [line for line in str(inspection).splitlines() if "×" in line]
    for command, line in zip((inspection.command, *inspection.alternatives), lines, strict=True):
        file, options = options_of(command)
        *batch, users, antennas = read_all(file, **options).shape
        assert f"{np.prod(batch)} realizations of {users} users × {antennas} antennas" in line


@pytest.mark.parametrize(
    ("write", "variables", "flags"),
    [
        (save.npz, {"a": (5, 3, 1, 1, 16, 6, 1), "tau": (5, 3, 1, 6)}, "--layout sionna"),
        (save.npz, {"a": (3, 1, 1, 16, 40, 1), "tau": (3, 1, 40)}, "--layout sionna"),
        (save.matlab7, {"coeff": (4, 32, 12, 50), "delay": (12, 50)}, "--layout quadriga"),
        (save.matlab7, {"coeff": (1, 32, 12, 20), "delay": (12, 20)}, "--layout quadriga"),
        (save.matlab7, {"coeff": (2, 32, 12, 20), "delay": (2, 32, 12, 20)}, "--layout quadriga"),
        (save.npz, {"h": (100, 4, 8, 23), "delays": (100, 4, 23)}, "batch,user,antenna,path"),
    ],
)
def test_paths_are_not_taken_for_tones(tmp_path, write, variables, flags):
    (name, shape), (delays, delay_shape) = variables.items()
    path = write(tmp_path / "h", **{name: fading(*shape), delays: 1e-7 * abs(fading(*delay_shape))})
    assert f"{flags} --delays {delays}" in inspect_file(path).command
    options = options_of(inspect_file(path).command)[1]
    assert doubts(path, **options) == ""
    assert "read as seconds" in doubts(path, **options | {"spacing": 1e12})
    as_tones = {"layout": options["layout"]} if "layout" in options else {}
    assert f"--delays {delays}" in doubts(path, variable=name, **as_tones)


def test_a_delay_for_each_sample_makes_no_paths(tmp_path):
    for name in ("delay", "delay_spread"):
        assert suggested(save.npz(tmp_path / "h", H=H, **{name: np.ones(300)})) == "bua"


def test_cells_that_differ_beyond_those_probed(tmp_path):
    items = [H[0]] * 40
    items[1] = H[0, :2]
    inspection = inspect_file(save.matlab7(tmp_path / "h", H=cells(items)))
    assert inspection.command is None and "only arrays of one shape" in str(inspection)


@pytest.mark.parametrize(
    ("direct", "others"),
    [
        ("Hd_w", {"Hr_sig": (300, 3, 100), "G": (300, 100, 16)}),
        ("h_dk", {"h_rk": (300, 3, 100)}),
        ("channel_bs_user", {"channel_bs_irs": (300, 16, 100), "channel_irs_user": (300, 3, 100)}),
    ],
)
def test_a_reflecting_surface_is_not_the_base_station(tmp_path, direct, others):
    links = {name: fading(*shape) for name, shape in others.items()}
    assert_allclose(follow(save.matlab7(tmp_path / "h", **links, **{direct: H})), H)


def test_the_axes_of_a_panel_are_offered_as_one_array(tmp_path):
    h = physical("uaf", 400, 32, 48).reshape(400, 4, 2, 4, 48)
    inspection = inspect_file(save.npy(tmp_path / "h", h))
    commands = " ".join((inspection.command, *inspection.alternatives))
    assert "--axes user,antenna,antenna,antenna,frequency" in commands


def test_seven_axes_are_not_always_sionna(tmp_path):
    inspection = inspect_file(save.npy(tmp_path / "h", fading(10, 10, 16, 12, 4, 4, 2)))
    assert "as in Sionna" not in str(inspection) and "does not settle" in str(inspection)


@pytest.mark.parametrize("tones", [fading(50, 256, 32, 4), fading(50, 1, 32, 4).repeat(256, 1)])
def test_there_may_be_more_tones_than_samples(tmp_path, tones):
    assert suggested(save.hdf5(tmp_path / "h", H=tones)).replace("f", "b") == "bbau"


def test_samples_by_name_may_be_a_pool(tmp_path):
    with h5py.File(path := save.hdf5(tmp_path / "h", H=physical("uaf", 500, 16, 8)), "a") as file:
        for dimension, name in zip(file["H"].dims, ("sample", "antenna", "tone"), strict=True):
            dimension.label = name
    assert suggested(path) == "uaf"


def test_files_that_are_named_for_users_are_users(tmp_path):
    for user in range(6):
        save.npy(tmp_path / f"channel_ue_{user}.npy", fading(4, 32, 48, seed=user))
    assert follow(tmp_path).shape[-2:] == (6, 32)


def _with_coordinates():
    packed = np.zeros((*H.shape, 4), H.dtype)
    packed[..., 0], packed[..., 1:] = 1e-5 * H, 100 * POSITIONS[:300, None, None]
    return packed


@pytest.mark.parametrize(
    ("array", "reason"),
    [
        (_with_coordinates(), "axis 3 (from 0) seems to hold different quantities"),
        (np.stack([1e-7 * abs(H), H.real, H.imag, H.real], -1), "different quantities"),
        (np.stack([abs(H), np.angle(H)], 1), "axis 1 (from 0) seems to hold amplitude and phase"),
        (np.stack([np.angle(H, deg=True), abs(H)], -1), "amplitude and phase"),
    ],
)
def test_quantities_side_by_side_are_not_channels(tmp_path, array, reason):
    inspection = inspect_file(path := save.npz(tmp_path / "h", H=array))
    assert inspection.command is None and reason in str(inspection)
    real = {} if np.iscomplexobj(array) else {"imag_variable": "zero"}
    assert reason in doubts(path, **real)


@pytest.mark.parametrize(
    "h",
    [
        H * np.exp(-1j * np.angle(H[..., :1])),  # phases relative to the first antenna
        H * np.array([1, 1e-3, 1e3])[:, None],
        0.2 * H + 1,  # a line of sight
    ],
)
def test_real_or_faint_slices_alone_are_no_mixture(tmp_path, h):
    h = np.where(abs(h.imag) < 1e-6 * abs(h), h.real, h)
    for stored in (h, np.stack([h.real, h.imag], -1)):
        assert_allclose(follow(save.npy(tmp_path / "h", stored)), h)


@pytest.mark.parametrize("stem", ["H_M8_K5", "channel_5users_8tx", "Nt=8,K=5"])
def test_counts_in_the_name_of_the_file(tmp_path, stem):
    assert suggested(save.npy(tmp_path / f"{stem}.npy", fading(64, 8, 5, 100))) == "baub"


def test_a_channel_and_its_estimate_are_not_two_parts(tmp_path):
    path = save.npz(tmp_path / "h", given=H.real + 0.1 * H.imag, wanted=H.real)
    assert "--imag-variable zero" in inspect_file(path).command
    assert "Doubtful: the channels are real" in str(inspect_file(path))
    assert_allclose(follow(save.npz(tmp_path / "h", one=H.real, two=H.imag)), H)


def test_a_short_axis_may_be_the_antennas_of_a_handset(tmp_path):
    text = str(inspect_file(save.npy(tmp_path / "h", fading(100, 64, 10, 4))))
    assert "--axes batch,antenna,user,user" in text and "add --layers" in text


@pytest.mark.parametrize(("write", "names"), [(save.hdf5, "O"), (save.hdf5, "S"), (save.npz, "U")])
def test_names_beside_the_channels_are_called_text(tmp_path, write, names):
    inspection = inspect_file(write(tmp_path / "h", H=H, hosts=np.array(["a1", "b2"], names)))
    assert "hosts must hold numbers, but holds text" in str(inspection) and inspection.command

import json
import os
import pickle

import channel_files as save
import numpy as np
import pytest
from channel_files import draw, read_all
from numpy.testing import assert_array_equal

from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.files import fingerprint
from offsetjax.datasets._reading.options import Reading


@pytest.fixture
def npy(tmp_path):
    return lambda array: save.npy(tmp_path / "h.npy", array)


@pytest.mark.parametrize("shape", [(3, 4), (1, 1), (5, 3, 4), (2, 1, 5, 3, 4)])
def test_default_axes_end_in_users_and_antennas(npy, shape):
    assert_array_equal(read_all(npy(draw(*shape))), draw(*shape), strict=True)


def test_a_long_batch_in_fortran_order(npy):
    h = draw(300, 2, 3)
    assert_array_equal(open_channels(Reading(npy(np.asfortranarray(h)))).read(3, 299), h[3:299])


def test_every_range_of_a_batch_with_three_axes(npy):
    h = draw(2, 3, 4, 2, 2)
    channels = open_channels(Reading(npy(h)))
    for start, stop in np.ndindex(25, 26):
        assert_array_equal(channels.read(start, stop), h.reshape(24, 2, 2)[start:stop])


@pytest.mark.parametrize("write", [save.npy, save.hdf5_chunked])
@pytest.mark.parametrize("users", [range(28), range(7, 21), range(5, 9), [27, 0, 8]])
def test_repeated_names_merge_and_batch_axes_stay(tmp_path, write, users):
    stored = draw(2, 3, 4, 5, 6, 7)
    axes = "antenna,batch,user,antenna,batch,user"
    h = read_all(write(tmp_path / "h", H=stored), axes=axes, users=users)
    assert h.shape == (3, 6, len(users), 10)
    for b, b2, k, n in np.ndindex(h.shape):
        assert h[b, b2, k, n] == stored[n // 5, b, users[k] // 7, n % 5, b2, users[k] % 7]


@pytest.mark.parametrize(
    ("stored", "precision", "expected"),
    [
        ("float16", None, "complex64"),
        ("float32", None, "complex64"),
        ("int32", None, "complex128"),
        ("float32", "double", "complex128"),
        ("float64", "single", "complex64"),
    ],
)
def test_precision_of_real_channels(npy, stored, precision, expected):
    h = read_all(npy(np.ones((3, 4), stored)), imag_variable="zero", precision=precision)
    assert_array_equal(h, np.ones((3, 4), expected), strict=True)


@pytest.mark.parametrize(
    ("users", "rows"),
    [(2, [0, 1]), (slice(1, None, 2), [1, 3]), (slice(None, None, -1), [3, 2, 1, 0])],
)
def test_users(npy, users, rows):
    h = draw(2, 4, 5)
    assert_array_equal(read_all(npy(h), users=users), h[:, rows])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"users": 5}, "1 to the 4 stored"),
        ({"users": 0}, "1 to the 4 stored"),
        ({"users": slice(0, 5)}, "beyond the 4"),
        ({"users": slice(2, 2)}, "no user"),
        ({"users": slice(0, 2, 0)}, "step of 0"),
        ({"users": [1, 4]}, "0 to 3; got 4"),
        ({"users": [1, 1]}, "twice"),
        ({"axes": "user,antenna"}, r"names 2 axes.*\(2, 4, 5\)"),
        ({"axes": "batch,user,tx"}, "got 'tx'"),
        ({"axes": "batch,batch,user"}, "one antenna axis"),
        ({"variable": "H"}, "leave out --variable"),
        ({"noise_variable": "N0"}, "leave out --noise-variable"),
        ({"precision": "half"}, "--precision must be"),
        ({"layout": "cost2100"}, "--layout must be"),
        ({"layout": "sionna"}, "does not fit"),
        ({"layout": "sionna", "axes": "user,antenna"}, "one of them"),
        ({"seed": 1}, "--users-per-drop"),
        ({"users_per_drop": 2, "seed": -1}, "--seed must be"),
        ({"users_per_drop": 0}, "positive integer"),
        ({"users_per_drop": 5}, "more than the 4 users"),
    ],
)
def test_options_that_do_not_fit(npy, options, cause):
    with pytest.raises(ValueError, match=cause):
        open_channels(Reading(npy(draw(2, 4, 5)), **options))


@pytest.mark.parametrize(
    ("layout", "shape", "subscripts", "expected"),
    [
        ("sionna", (2, 3, 2, 1, 8, 4, 5), "brqxtsf->bsfrqxt", (2, 4, 5, 6, 8)),
        ("deepmimo", (3, 2, 8, 5), "rqtf->frqt", (5, 6, 8)),
        ("deepmimo", (3, 1, 8, 5, 2), "rqtfs->fsrqt", (5, 2, 3, 8)),
        ("quadriga", (3, 8, 5, 2), "qtfs->fsqt", (5, 2, 3, 8)),
    ],
)
def test_layouts(npy, layout, shape, subscripts, expected):
    path = npy(draw(*shape))
    wanted = np.einsum(subscripts, draw(*shape)).reshape(expected)
    assert_array_equal(read_all(path, layout=layout), wanted, strict=True)
    assert "each rx antenna is a user" in open_channels(Reading(path, layout=layout)).notes[0]


def test_quadriga_with_one_snapshot(tmp_path):
    path = save.matlab7(tmp_path / "h.mat", H=draw(3, 8, 5))
    assert_array_equal(read_all(path, layout="quadriga"), draw(3, 8, 5).transpose(2, 0, 1)[:, None])


def test_an_uplink_is_refused_with_the_axes_that_transpose_it(npy):
    stored = draw(1, 1, 8, 1, 4, 2, 3)
    with pytest.raises(ValueError, match="like an uplink") as error:
        read_all(npy(stored), layout="sionna")
    axes = str(error.value).split("--axes ")[1].split()[0]
    assert_array_equal(
        read_all(npy(stored), axes=axes)[0], stored[0, 0, :, 0].transpose(2, 3, 1, 0)
    )


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((1, 3, 1, 2, 8, 1, 1), {"layout": "sionna"}, "2 transmitters"),
        ((9, 2, 8, 1), {"layout": "deepmimo", "users_per_drop": 2}, "2 antennas each"),
    ],
)
def test_layouts_leave_real_choices_to_the_user(npy, shape, options, cause):
    with pytest.raises(ValueError, match=f"{cause}.*--axes.*or --axes"):
        read_all(npy(draw(*shape)), **options)


def test_pickles_small_and_reads_from_another_folder(npy, tmp_path, monkeypatch):
    npy(draw(4000, 16))
    monkeypatch.chdir(tmp_path)
    channels = open_channels(Reading("*.npy", users=slice(10, None), users_per_drop=4, seed=3))
    sent, wanted = pickle.dumps(channels), channels.read(5, 50)
    assert len(sent) < 2000
    monkeypatch.chdir(tmp_path.parent)
    assert_array_equal(pickle.loads(sent).read(5, 50), wanted)
    assert json.loads(json.dumps(channels.record()))["seed"] == 3


def test_a_changed_input_is_noticed(npy):
    path = npy(draw(5, 3, 4))
    channels = open_channels(Reading(path))
    sent, status = pickle.dumps(channels), path.stat()
    assert open_channels(Reading(path)).fingerprint == channels.fingerprint
    os.utime(npy(2 * draw(5, 3, 4)), ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(sent).read(0, 1)


def test_a_changed_zarr_chunk_is_noticed(tmp_path):
    channels = open_channels(Reading(save.zarr3(tmp_path / "h", H=draw(5, 3, 4))))
    before = channels.fingerprint
    (tmp_path / "h/H/c/1/0/0").unlink()
    assert fingerprint(channels.source.files) != before


@pytest.mark.parametrize("write", [save.npy, save.matlab7])
def test_the_six_axes_of_sionna_rt(tmp_path, write):
    stored = draw(3, 2, 1, 8, 4, 5)
    want = np.einsum("rqxtsf->sfrqxt", stored).reshape(4, 5, 6, 8)
    assert_array_equal(read_all(write(tmp_path / "h", H=stored), layout="sionna"), want)


def test_one_user_of_deepmimo_for_matlab_is_no_pool(tmp_path):
    for shape in [(1, 8, 32), (4, 8, 32), (4, 4, 32)]:
        with pytest.raises(ValueError, match="one user's array.*--axes user,antenna,batch"):
            read_all(save.matlab7(tmp_path / "h", H=draw(*shape)), layout="deepmimo")
    pool = save.matlab7(tmp_path / "h", H=draw(6, 1, 8))
    assert_array_equal(read_all(pool, layout="deepmimo")[0, 0], draw(6, 8))


@pytest.mark.parametrize("degrees", [False, True])
def test_amplitude_and_phase(tmp_path, degrees):
    h = draw(5, 3, 4)
    h[0, 0] = 0
    phase = np.where(h == 0, np.nan, np.angle(h, degrees))
    path = save.hdf5(tmp_path / "h", size=abs(h), phase=phase, db=np.full(h.shape, -3.0))
    options = {"phase_variable": "phase", "phase_degrees": degrees}
    np.testing.assert_allclose(read_all(path, variable="size", **options), h, rtol=1e-13)
    with pytest.raises(ValueError, match="db of shape.*as if in dB"):
        read_all(path, variable="db", **options)
    with pytest.raises(ValueError, match="both --imag-variable and --phase-variable"):
        read_all(path, variable="size", imag_variable="db", **options)


@pytest.mark.parametrize("write", [save.npy, save.matlab7])
@pytest.mark.parametrize(
    ("axes", "stored"),
    [
        ("time,user,antenna,frequency", "uaf"),
        ("frequency,user,antenna,time", "fua"),
        ("frequency,time,user,antenna", "fua"),
        ("time,frequency,antenna", "fa"),
    ],
)
def test_the_files_of_a_folder_are_instants(tmp_path, write, axes, stored):
    h = draw(11, 5, 1 + 2 * ("u" in stored), 4)
    for index, instant in enumerate(h):
        write(tmp_path / f"scene_{index}", H=np.einsum(f"fua->{stored}", instant))
    channels = open_channels(Reading(tmp_path, axes=axes))
    assert channels.batch_names == ("time", "frequency")
    assert "each one instant" in channels.notes[0]
    np.testing.assert_array_equal(read_all(tmp_path, axes=axes), h)


def test_matlab_files_with_a_last_batch_axis_stay_drops(tmp_path):
    h = draw(2, 6, 3, 4)
    for index, drop in enumerate(h):
        save.matlab7(tmp_path / f"drop_{index}", H=drop)
    np.testing.assert_array_equal(read_all(tmp_path, axes="time,user,antenna,batch"), h)

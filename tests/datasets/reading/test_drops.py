import channel_files as save
import numpy as np
import pytest
from channel_files import draw, read_all
from numpy.testing import assert_array_equal

from offsetjax.datasets._reading import drops
from offsetjax.datasets._reading import stored as _stored
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading

EMPTY = [0, 7, 8, 22]
POOL = {"layout": "deepmimo", "users_per_drop": 4, "seed": 5}


@pytest.fixture
def pool():
    stored = draw(23, 1, 6, 3)
    stored[EMPTY] = 0
    stored[3, ..., :2] = 0  # heard on the last subcarrier only
    return stored


def drawn(path, **options):
    channels = open_channels(Reading(path, **POOL | options))
    index = channels.read_values(0, len(channels))["user_index"]
    return index.reshape(channels.shape[:-1])


@pytest.mark.parametrize("write", [save.npy, save.matlab7, save.hdf5_chunked, save.zarr3])
def test_drops_hold_the_users_that_they_name(tmp_path, pool, write, monkeypatch):
    monkeypatch.setattr(_stored, "_WINDOW_BYTES", 2000)
    monkeypatch.setattr(drops, "_SCAN_ENTRIES", 60)
    path = write(tmp_path / "h", H=pool)
    index = drawn(path).reshape(4, 3, 4)
    assert (index == index[:, :1]).all()
    assert len(set(index.ravel()) - set(EMPTY)) == 16
    h = read_all(path, **POOL).reshape(4, 3, 4, 6)
    assert_array_equal(h, pool[index[:, 0], 0].transpose(0, 3, 1, 2))
    note = open_channels(Reading(path, **POOL)).notes[-1]
    assert "23 users: 4 empty ones skipped, 4 drops of 4 drawn with seed 5, 3 left over" in note


def test_the_seed_alone_fixes_the_drops(tmp_path, pool):
    whole = save.npy(tmp_path / "whole", pool)
    save.npy(tmp_path / "part1", pool[:9])
    save.hdf5_chunked(tmp_path / "part2", H=pool[9:])
    assert_array_equal(drawn(tmp_path / "part*"), drawn(whole))
    assert_array_equal(read_all(tmp_path / "part*", **POOL), read_all(whole, **POOL))
    assert (drawn(whole, seed=6) != drawn(whole)).any()


def test_users_narrow_the_pool_and_keep_their_index(tmp_path, pool):
    index = drawn(save.npy(tmp_path / "h", pool), users=slice(5, 11))
    assert set(index.ravel()) == {5, 6, 9, 10}


def test_values_follow_their_users(tmp_path, pool):
    path = save.npz(tmp_path / "h", H=pool, N0=100.0 + np.arange(23))
    channels = open_channels(Reading(path, noise_variable="N0", **POOL))
    values = channels.read_values(2, 11)
    assert set(values) == {"noise_power", "user_index"}
    assert_array_equal(values["noise_power"], 100 + values["user_index"])


def test_users_who_were_never_measured_are_skipped_and_counted(tmp_path, pool):
    pool[[1, 2, 9]] = np.nan
    pool[9, ..., 0] = 0
    path = save.npy(tmp_path / "h", pool)
    assert set(drawn(path).ravel()) == set(range(23)) - {1, 2, 9, *EMPTY}
    note = open_channels(Reading(path, **POOL)).notes[-1]
    assert "3 never measured (NaN) and 4 empty ones skipped, 4 drops" in note

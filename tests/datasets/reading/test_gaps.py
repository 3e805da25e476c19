"""Antennas and users that were never measured, and guard tones."""

import channel_files as save
import numpy as np
import pytest
from channel_files import draw, read_all
from numpy.testing import assert_array_equal

from offsetjax.datasets._reading import gaps
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading


def notes(tmp_path, h, **options):
    return " ".join(open_channels(Reading(save.npy(tmp_path / "h", h), **options)).notes)


def test_a_dead_antenna_is_named_with_the_flag_that_leaves_it_out(tmp_path):
    h = draw(20, 3, 8)
    h[..., [2, 5]], h[:4], h[7, 1] = np.nan, 0, 0
    assert "Antennas 2, 5 (from 0) are NaN throughout" in notes(tmp_path, h)
    said = notes(tmp_path, h, skip_antennas=[0, 2])
    assert "Antenna 5 (from 0) is NaN" in said and "--skip-antennas 0,2,5" in said
    assert "NaN" not in notes(tmp_path, h, skip_antennas=[5, 2])
    assert_array_equal(read_all(tmp_path / "h", skip_antennas=[5, 2]), np.delete(h, [2, 5], -1))


def test_one_number_at_the_very_end_clears_an_antenna(tmp_path, monkeypatch):
    monkeypatch.setattr(gaps, "_SCAN_ENTRIES", 100)
    h = draw(20, 3, 8)
    h[:-1, :, 2] = np.nan
    assert notes(tmp_path, h) == ""
    assert notes(tmp_path, np.full_like(h, np.nan)) == ""


def test_a_user_who_was_never_measured_is_named(tmp_path):
    h = draw(20, 4, 8)
    h[:, 2] = np.nan
    assert notes(tmp_path, h, users=[3, 2, 0]) == (
        "User 2 (from 0) is NaN throughout. To serve the others, give --users 3,0."
    )


def test_a_pool_and_handsets_go_without_the_antenna_too(tmp_path):
    h = draw(6, 2, 8)
    h[..., 3], h[4, :, :3], h[4, :, 4:] = np.nan, 0, 0
    options = {"axes": "user,receive,antenna", "layers": 1, "users_per_drop": 5}
    assert "--skip-antennas 3" in notes(tmp_path, h, **options)
    channels = open_channels(Reading(tmp_path / "h", **options, skip_antennas=[3]))
    index = channels.read_values(0, 1)["user_index"]
    assert_array_equal(channels.read(0, 1), np.delete(h, 3, -1)[index].reshape(1, 5, 14))


@pytest.mark.parametrize("skipped", [[4], [-1], [1.5], [True], [0, 1, 2, 3]])
def test_antennas_that_cannot_be_left_out(tmp_path, skipped):
    with pytest.raises(ValueError, match="--skip-antennas"):
        notes(tmp_path, draw(2, 2, 4), skip_antennas=skipped)

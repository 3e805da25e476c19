"""Results with the arrays that later releases added to format 1. Never rewrite them.

`replay` is a replay for rate, with layers and antenna limits, `pool` has drops with optimal
directions, and `bands` is a band's replay on a forecast. NumPy's own reading of the `.npz` is the
judge of every form.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from offsetjax import datasets

FOLDER, LATER = (Path(__file__).with_name(f"format_1_{x}") for x in ("0b7c19d", "503ce2f"))
REPLAYS = ["replay.npz", "replay.mat", "replay.h5", "replay.zarr"]
BANDS = ["bands.npz", "bands.mat", "bands.h5", "bands.zarr"]
ADDED = {
    "replay": {"sinr", "combiners", "seen_margin"},
    "pool": {"gap", "user_index"},
    "bands": {"mcs", "rate", "block_margin", "sounding_error", "forecast_error", "stated_error"},
}


@pytest.mark.parametrize("name", [*REPLAYS, "pool.npz", *BANDS])
def test_it_opens_whole(name):
    path = (LATER if name in BANDS else FOLDER) / name
    result, stored = datasets.load_result(path), dict(np.load(path.with_suffix(".npz")))
    assert result.keys() == stored.keys() >= ADDED[path.stem]
    assert result["settings"] == json.loads(str(stored.pop("settings")))
    assert (result["package_version"], result["format_version"]) == ("0.1.0", 1)
    for key in stored.keys() - {"package_version", "format_version"}:
        np.testing.assert_array_equal(result[key], stored[key], err_msg=key, strict=True)


@pytest.mark.parametrize("name", REPLAYS)
def test_a_replay_is_reported(name):
    summary = datasets.report(FOLDER / name)
    assert (summary.feasible, summary.served, summary.seen_outage) == (4, 6, 0)
    assert summary.goodput == pytest.approx(11.33437)
    assert "2 OK, 2 PARTIAL" in str(summary)


def test_a_pool_is_reported():
    summary = datasets.report(FOLDER / "pool.npz")
    assert summary.median_power == pytest.approx(0.19156, 1e-4) and summary.worst_gap == 0


@pytest.mark.parametrize("name", BANDS)
def test_a_replay_of_bands_is_reported(name):
    summary = datasets.report(LATER / name)
    assert (summary.served, summary.median_mcs, summary.blocks_lost) == (6, 17, 0)
    assert summary.goodput == pytest.approx(9.03515625)
    assert "forecast -22.0 dB, last sounding -18.3 dB" in str(summary)

"""A short run of the benchmark `promise` in every build, and the hardest input that is known."""

import numpy as np
import pytest

import offsetjax as oj
from benchmarks.promise.faults import faults
from benchmarks.promise.trials import trial

CASES = [
    *[(name, "variance") for name in ("default", "budget", "max_outage", "sum_rate", "fair_rate")],
    ("budget_between", "factor"),
    ("rate_in_limits", "nmse"),
]


@pytest.mark.parametrize(("name", "form"), CASES)
def test_no_wrong_answer_among_hard_realizations(build, name, form):
    row = trial(name, form, 4000, [(3, 4)])
    assert row["faults"] == [] and row["solved"] > 2000


def close_pairs(rng, count, users, antennas):
    """Single rays spread over the array, and a first user some 30 dB from parallel to the last."""
    places = np.arange(users) + rng.random((count, users)) / 2 + users * rng.random((count, 1))
    phases = places[..., None] * np.arange(antennas) / users + rng.random((count, users, 1))
    h = np.exp(2j * np.pi * phases)
    apart = 10 ** rng.uniform(-2.05, -1.35, (count, 1))
    h[:, 0] = h[:, -1] + apart * (rng.normal(size=(count, antennas, 2)) @ [1, 1j])
    return (h * rng.uniform(1, 10, (count, 1, 1))).astype("complex64")


def test_rounding_is_covered_for_nearly_parallel_rays(build, rng):
    """Here rounding comes closest to its bound, so a bound that is too low shows."""
    shape, solved = (10000, 8), 0
    link = {"noise_power": np.ones(shape, "f4"), "error_variance": np.zeros(shape, "f4")}
    for _ in range(10):
        given = link | {"h": close_pairs(rng, *shape, 8), "outage": 0.01, "directions": "zf"}
        given["outage_model"] = "gaussian"
        given["sinr_db"] = rng.uniform(-6, 10, shape).astype("f4")
        result = oj.precode(**given)
        assert not any(map(np.any, faults(given, result).values()))
        solved += int(result.ok.sum())
    assert solved > 20000

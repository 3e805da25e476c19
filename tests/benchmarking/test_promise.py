"""The benchmark `promise` notices each kind of wrong answer."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from support import slow

import offsetjax as oj
from benchmarks.promise import trials
from benchmarks.promise.bands import band_faults, widened
from benchmarks.promise.faults import faults
from benchmarks.promise.problems import DESIGNS, draw


def designed(name):
    given = DESIGNS[name].arguments(draw(np.random.default_rng(0), (100, 3, 4), "variance"))
    return given, jax.device_get(DESIGNS[name].function(**given))


@pytest.mark.parametrize(
    ("name", "kind", "field", "change"),
    [
        ("default", "constraint", "w", lambda w: 0.999 * w),
        ("default", "outage", "w", lambda w: 0.999 * w),
        ("gaussian", "least offset", "offset", lambda offset: 0.99 * offset),
        ("default", "stated power", "power", lambda power: 1.02 * power),
        ("default", "NaN", "offset", lambda offset: np.nan * offset),
        ("budget_between", "left out", "status", lambda status: 0 * status),
        ("default", "served", "status", lambda status: 0 * status + 2),
        ("sum_rate", "total power", "w", lambda w: 1.0001 * w),
        ("sum_rate", "outage", "sinr", lambda sinr: 1.01 * sinr),
        ("rate_in_limits", "antenna power", "w", lambda w: 1.0001 * w),
    ],
)
def test_it_notices(name, kind, field, change):
    given, p = designed(name)
    assert not np.any([*faults(given, p).values()])
    spoilt = dataclasses.replace(p, **{field: change(getattr(p, field))})
    assert faults(given, spoilt)[kind].any()


@pytest.mark.parametrize(
    ("kind", "field", "change"),
    [
        ("block", "threshold_db", lambda threshold: threshold + 1),
        ("total power", "w", lambda w: 1.001 * w),
        ("antenna power", "w", lambda w: 1.001 * w),
    ],
)
@pytest.mark.parametrize("name", ["band_in_limits", *slow("handsets_in_limits")])
def test_it_notices_in_a_band(name, kind, field, change):
    rng, design = np.random.default_rng(0), DESIGNS[name]
    given = widened(rng, design.arguments(draw(rng, (100, 3, 4), "variance")))
    p = jax.device_get(design.function(**given))
    assert not np.any([*band_faults(given, p).values()])
    spoilt = dataclasses.replace(p, **{field: change(getattr(p, field))})
    assert band_faults(given, spoilt)[kind].any()


@pytest.mark.parametrize(("factor", "code"), [(1, 0), (0.99, 1)])
def test_a_wrong_answer_fails_the_run(tmp_path, monkeypatch, factor, code):
    def design(**given):
        p = oj.precode(**given)
        return dataclasses.replace(p, w=factor * p.w)

    monkeypatch.setitem(DESIGNS, "default", DESIGNS["default"]._replace(function=design))
    options = f"--count 100 --designs default --forms variance --sizes 3x4 --out {tmp_path}"
    assert trials.main(options.split()) == code
    (row,) = json.loads((tmp_path / "promise.json").read_text())["rows"]
    assert (row["wrong"] > 0) == bool(code)

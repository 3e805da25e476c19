import numpy as np
import pytest
from runs import settings_of
from support import broken_promise, gaussian

import offsetjax as oj
from offsetjax import reference
from offsetjax.datasets._running import redo
from offsetjax.datasets._running.engine import design

LINK = {"sinr_db": 6.0, "noise_power": 0.5, "error_variance": 0.0}


@pytest.fixture
def h(rng):
    """Two users from well apart to closer than complex64 can store a w for."""
    h = gaussian(rng, (96, 3, 8))
    h[:, 0] = h[:, 1] + np.logspace(-1, -7, 96)[:, None] * h[:, 0]
    return h.astype(np.complex64)


@pytest.mark.parametrize("variance", [0.0, 1e-13])
def test_redone_rows_keep_the_promise_as_stored_or_stay_inaccurate(h, variance, monkeypatch):
    monkeypatch.setattr(redo, "_MOST_REALIZATIONS", 16)
    link = LINK | {"error_variance": variance}
    settings = settings_of(**link)
    first = design(h, {}, settings)
    result = redo.redo_inaccurate(h, {}, settings, first)
    tried, left = (each["status"] == oj.Status.INACCURATE for each in (first, result))
    assert (result["status"][tried] == oj.Status.OK).sum() > 16
    assert left.any() or variance
    assert not result["w"][left].any() and not result["served"][left].any()
    assert broken_promise(h, oj.Precoder(**result), **link).max() <= 1
    np.testing.assert_allclose(result["power"], (abs(result["w"]) ** 2).sum(1), rtol=1e-2)
    np.testing.assert_array_equal(result["w"][~tried], first["w"][~tried], strict=True)


@pytest.mark.parametrize("loading", ["full", "simplified"])
def test_the_check_agrees_with_the_oracle_on_either_side_of_the_promise(rng, loading):
    h, link = gaussian(rng, (64, 3, 8)), LINK | {"error_variance": 0.01}
    p = reference.precode(h, **link, offset=2.0, loading=loading)
    single = vars(p) | {"w": p.w * np.linspace(0.99, 1.001, 64)[:, None, None]}
    holds = redo._holds(h, single, link, loading == "simplified")
    excess = broken_promise(h, oj.Precoder(**single), **link, loading=loading).max(-1)
    assert 0 < holds.sum() < 64
    np.testing.assert_array_equal(holds, excess <= 0.9)


def test_rounding_never_carries_the_power_over_a_budget(rng):
    h, link = gaussian(rng, (64, 3, 8)), LINK | {"error_variance": 0.01, "total_power": 10.0}
    exact = vars(reference.precode_within_budget(h, **link))
    exact = {name: x for name, x in exact.items() if x is not None}
    single, sound = redo._rounded(h, {}, settings_of(**link), exact)
    total = (abs(single["w"].astype(complex)) ** 2).sum((1, 2))
    assert sound.all() and 10 - 1e-4 < total.max() <= 10

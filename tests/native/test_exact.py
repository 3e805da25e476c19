"""The kernel's own ways to the true outage: many users, and its shortened search."""

import jax
import numpy as np
import pytest
from support import gaussian, on_host, true_outage

import offsetjax as oj
from benchmarks.promise.faults import faults
from benchmarks.promise.problems import DESIGNS, draw
from offsetjax import reference


@pytest.mark.parametrize("shape", [(2, 41, 70), (1, 67, 90)])
def test_odd_sizes_with_many_users(rng, build, dtype, shape):
    h = gaussian(rng, shape, dtype) * 10 ** rng.uniform(-1, 0, (*shape[:2], 1)).astype("f4")
    h[0, 3] = 0
    link = {"sinr_db": rng.uniform(0, 6, shape[1]), "noise_power": 0.05, "error_nmse_db": -20.0}
    design = jax.jit(lambda h: oj.precode(h, **link, outage=1e-3))
    assert "stablehlo.while" not in design.lower(h).as_text()
    p = on_host(design(h))
    assert p.status[0] == oj.Status.PARTIAL and p.ok.all()
    seen = reference.outage_probability(h[0], p.w[0], **link)[p.served[0]]
    np.testing.assert_allclose(seen, 1e-3, rtol=1e-2 if dtype == np.complex64 else 1e-5)


def test_a_failure_with_many_users_leaves_nothing_for_the_next(rng, build):
    h = gaussian(rng, (4, 41, 50), np.complex64)
    h[0, 0, 0], h[2, 1] = np.nan, h[2, 0]
    link = {"sinr_db": 3.0, "noise_power": 0.05, "error_variance": 0.003, "outage": 0.01}
    p = on_host(oj.precode(h, **link))
    assert p.ok.tolist() == [False, True, False, True]
    np.testing.assert_array_equal(p.w[1::2], oj.precode(h[1::2], **link).w)


def test_a_budget_keeps_the_outage_of_many_users(rng, build):
    h = gaussian(rng, (1, 43, 50), np.complex64)
    link = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.01}
    p = on_host(oj.precode_within_budget(h, **link, total_power=0.5, max_outage=0.01))
    assert 20 < p.served.sum() < 43
    assert reference.outage_probability(h, p.w, **link)[p.served].max() <= 0.01


@pytest.mark.parametrize("outage", [0.3, 1e-2, 1e-5])
def test_a_step_that_is_not_checked_still_ends_at_the_outage(build, rng, outage):
    h = np.asarray(oj.channels.multipath(jax.random.key(3), (64, 1, 8, 4, 16))).reshape(-1, 4, 16)
    link = {"noise_power": 0.01, "error_variance": 10 ** rng.uniform(-3, -1, (len(h), 1))}
    sinr_db = rng.uniform(-6, 9, h.shape[:2])
    p = on_host(oj.precode(h, **link, sinr_db=sinr_db, outage=outage))
    assert p.ok.mean() > 0.5
    seen = true_outage(h, p.w, 10 ** (sinr_db / 10), **link)
    np.testing.assert_allclose(seen[p.served], outage, rtol=0.01)


def test_a_search_through_a_power_of_zero_keeps_that_beam(build):
    """Near the edge of feasibility one power can underflow, and the next step bring it back."""
    given = DESIGNS["rare_outage"].arguments(draw(np.random.default_rng(3), (8000, 2, 2), "factor"))
    result = oj.precode(**given)
    assert result.ok.mean() > 0.7 and not any(map(np.any, faults(given, result).values()))


def test_an_outage_too_rare_to_evaluate_is_not_promised(build, rng):
    h, link = gaussian(rng, (16, 2, 8), np.complex64), {"noise_power": 0.1, "error_variance": 1e-3}
    p = on_host(oj.precode(h, **link, sinr_db=0, outage=1e-25))
    assert p.ok.all() and not oj.precode(h, **link, sinr_db=0, outage=1e-35).ok.any()
    sinr = np.asarray(oj.assured_sinr(h, p, **link, outage=1e-35))
    assert not (true_outage(h, p.w, sinr, **link) > 1.1e-35).any()

import importlib
import sys

import numpy as np
import pytest
import scipy.stats
from support import DEFAULTS, gaussian, moments, precode

import offsetjax as oj
from offsetjax import Status, conic
from offsetjax.conic import _programs

LINK = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.002}
DESIGNS = [conic.relaxation, conic.small_error_relaxation, conic.sphere_bounding, conic.bernstein]


def load_zf(h, **given):
    return conic.load(h, directions=np.linalg.pinv(np.nan_to_num(h)), **given)


def decibels(result, other):
    return 10 * np.log10(result.power.sum(-1) / other.power.sum(-1))


def margins(h, w, errors):
    heard = abs((h + errors) @ w) ** 2
    signal = np.einsum("...kk->...k", heard)
    return signal / 10 ** (LINK["sinr_db"] / 10) - (heard.sum(-1) - signal) - LINK["noise_power"]


@pytest.mark.parametrize("loading", ["full", "simplified"])
@pytest.mark.parametrize(("sinr_db", "variance"), [(-8, 1.0), (6, 0.04), (25, 5e-4)])
def test_the_engine_loads_like_the_cone_program(double, rng, loading, sinr_db, variance):
    h = gaussian(rng, (24, 4, 8))
    variance = variance * 10 ** rng.uniform(-1, 1, (24, 1))
    given = {**DEFAULTS, "sinr_db": sinr_db, "error_variance": variance, "loading": loading}
    given["directions"] = np.linalg.pinv(
        h + np.sqrt(variance[..., None]) / 4 * gaussian(rng, h.shape)
    )
    engine, solver = precode(h, **given), conic.load(h, **given)
    assert set(solver.status) == {Status.OK, Status.INFEASIBLE}
    np.testing.assert_array_equal(engine.status, solver.status)
    np.testing.assert_allclose(engine.power, solver.power, rtol=1e-4)


@pytest.mark.release
def test_one_shot_is_near_the_relaxation(double, rng):
    h = gaussian(rng, (24, 3, 4))
    best = conic.relaxation(h, **DEFAULTS)
    fast = precode(h, directions="one_shot")
    both = best.ok & fast.ok
    assert both.sum() >= 12 and not (fast.ok & ~best.ok).any()
    assert best.rank_one_share[both].min() > 0.9999
    gap = 10 * np.log10(fast.power[both].sum(-1) / best.power[both].sum(-1))
    assert gap.min() > -1e-4 and np.median(gap) < 0.02


@pytest.mark.parametrize("design", [*DESIGNS, load_zf])
@pytest.mark.parametrize("variance", [0, 0.002])
def test_units_do_not_matter_and_the_offset_is_met(rng, design, variance):
    h, scale = gaussian(rng, (2, 3, 4)), np.array([1e-6, 1e-3, 1e-5])
    noise = 1e-13 / scale**2
    plain = design(h, sinr_db=3, noise_power=noise, error_variance=variance, outage=0.05)
    link = {"sinr_db": 3, "noise_power": 1e-13, "error_variance": variance * scale**2}
    scaled = design(h * scale[:, None], **link, outage=0.05)
    assert scaled.served.all()
    np.testing.assert_allclose(decibels(scaled, plain), 0, atol=1e-4)
    mean, deviation, signal = moments(h * scale[:, None], scaled.w, **link)
    np.testing.assert_allclose((mean - scaled.offset * deviation) / signal, 0, atol=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
def test_orthogonal_users_far_apart_get_the_textbook_powers(design):
    h = np.diag([1e-6, 1e-3])
    result = design(h, sinr_db=10, noise_power=1e-12, error_variance=0, outage=0.1)
    np.testing.assert_allclose(result.power, [10, 1e-5], rtol=1e-3)


def test_the_small_error_design_admits_its_lower_offset(rng):
    h = gaussian(rng, (2, 3, 4))
    small, full = (f(h, **LINK, offset=2) for f in (conic.small_error_relaxation, conic.relaxation))
    assert ((small.offset < 2) & (small.offset > 1.8)).all()
    assert (decibels(small, full) < 0).all()


@pytest.mark.parametrize("design", [conic.sphere_bounding, conic.bernstein])
def test_the_safe_designs_are_safe(rng, design):
    h = gaussian(rng, (3, 3, 4))
    result = design(h, **LINK, outage=0.1)
    errors = np.sqrt(LINK["error_variance"]) * gaussian(rng, (20_000, *h.shape))
    outage = (margins(h, result.w, errors) < 0).mean(0)
    assert 0 < outage.max() < 0.1
    assert (result.offset > scipy.stats.norm.isf(0.1)).all()


def test_sphere_bounding_is_tight_on_its_sphere(rng):
    h = gaussian(rng, (2, 2))
    w = conic.sphere_bounding(h, **LINK, outage=0.1).w
    errors = gaussian(rng, (100_000, 2, 2))
    radius = np.sqrt(LINK["error_variance"] * scipy.stats.chi2.isf(0.1, 4) / 2)
    seen = margins(h, w, radius * errors / np.linalg.norm(errors, axis=-1, keepdims=True))
    assert ((seen.min(0) >= 0) & (seen.min(0) < 0.01 * seen.std(0))).all()


@pytest.mark.parametrize("design", [conic.relaxation, load_zf])
def test_a_general_covariance_gives_the_offset_by_monte_carlo(rng, design):
    h, factor = gaussian(rng, (3, 4)), 0.04 * gaussian(rng, (3, 2, 4))
    covariance = factor.conj().mT @ factor
    result = design(h, sinr_db=6, noise_power=0.05, error_covariance=covariance, offset=2)
    seen = margins(h, result.w, np.einsum("skr,krn->skn", gaussian(rng, (200_000, 3, 2)), factor))
    np.testing.assert_allclose(seen.mean(0) / seen.std(0), 2, rtol=0.015)


@pytest.mark.parametrize("design", [*DESIGNS, load_zf])
def test_each_realization_has_its_own_status(rng, design):
    h = np.tile(gaussian(rng, (2, 4)), (7, 1, 1))
    active = np.ones((7, 2), bool)
    h[1, 0], h[2], h[3, 0, 0], h[4, 0, 0], h[5, 0] = 0, 0, np.nan, np.nan, h[5, 1]
    active[4, 0] = active[6] = False
    result = design(h[None], **LINK, outage=0.05, active=active)
    names = "OK PARTIAL INFEASIBLE INVALID_INPUT OK INFEASIBLE OK"
    assert [Status(status).name for status in result.status[0]] == names.split()
    assert result.served[0].sum(-1).tolist() == [2, 1, 0, 0, 1, 0, 0]
    np.testing.assert_array_equal(result.w.any(-2), result.served)


@pytest.mark.parametrize("design", DESIGNS)
def test_an_answer_that_is_not_rank_one_is_loaded_again(rng, monkeypatch, design):
    h, relax = gaussian(rng, (3, 4)), _programs.relax
    right = design(h, **LINK, outage=0.05)
    monkeypatch.setattr(_programs, "relax", lambda *given: (np.ones((3, 4)), relax(*given)[1]))
    again = design(h, **LINK, outage=0.05)
    np.testing.assert_allclose(again.rank_one_share, 0.25)
    np.testing.assert_allclose(again.power, right.power, rtol=1e-6)


def test_a_wrong_answer_from_the_solver_is_not_passed_on(rng, monkeypatch):
    monkeypatch.setattr(_programs, "relax", lambda *_: (np.ones((3, 1)), np.full((4, 3), 0.5)))
    result = conic.relaxation(gaussian(rng, (3, 4)), **DEFAULTS)
    assert result.status == Status.INACCURATE and not result.w.any()


@pytest.mark.parametrize("closeness", [1e-3, 1e-5, 1e-7])
def test_nearly_parallel_users_with_perfect_estimates_are_not_called_infeasible(rng, closeness):
    h = gaussian(rng, (3, 4))
    h[0] = h[1] + closeness * h[0]
    given = {**DEFAULTS, "error_variance": 0}
    textbook = 10**0.6 * given["noise_power"] * np.sum(abs(np.linalg.pinv(h)) ** 2, axis=0)
    np.testing.assert_allclose(load_zf(h, **given).power, textbook, rtol=1e-5)
    assert conic.relaxation(h, **given).status in (Status.OK, Status.INACCURATE)


def test_load_wants_an_array():
    with pytest.raises(ValueError, match="directions must be an array"):
        conic.load(np.eye(2), directions="zf", **DEFAULTS)


def test_without_the_extra_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[conic\]"'):
        importlib.reload(oj.conic)

"""Budgets against closed forms and the design for a given offset."""

import numpy as np
import pytest
import scipy.special

from offsetjax import Status, reference
from offsetjax.reference import precode_within_budget

LINK = {"sinr_db": 6.0, "noise_power": 0.1, "error_variance": 0.01}
TARGET = 10**0.6


def rayleigh(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def offsets_met(h, w, v=0.01):
    beams = np.einsum("ak,bk->kab", w, w.conj())
    q = (1 + 1 / TARGET) * beams - beams.sum(0)
    hq = np.einsum("ka,kab->kb", h, q)
    mean = (hq * h.conj()).sum(1).real + v * np.einsum("kaa->k", q).real - 0.1
    return mean / np.sqrt(2 * v * (abs(hq) ** 2).sum(1) + v**2 * (abs(q) ** 2).sum((1, 2)))


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("loading", ["full", "simplified"])
def test_the_power_that_an_offset_needs_buys_that_offset(loading, general):
    h, offset, link = rayleigh(2, 3, 8), np.array([[1.0], [2.5]]), LINK | {"loading": loading}
    if general:
        link |= {"error_variance": None, "error_covariance": np.diag(np.linspace(0, 0.02, 8))}
        link["directions"] = "constant_offset"
    wanted = reference.precode(h, **link, offset=offset)
    p = precode_within_budget(h, **link, total_power=wanted.power.sum(-1))
    np.testing.assert_allclose(p.offset, wanted.offset, rtol=1e-8)
    np.testing.assert_allclose(p.w, wanted.w, atol=1e-8)


def test_power_is_saved_above_max_offset_and_for_a_perfect_estimate():
    h = rayleigh(3, 8)
    p = precode_within_budget(h, **LINK, total_power=100, min_offset=2, max_offset=2)
    np.testing.assert_allclose(p.w, reference.precode(h, **LINK, offset=2).w, atol=1e-9)
    p = precode_within_budget(h, **LINK | {"error_variance": 0}, total_power=100)
    np.testing.assert_allclose(reference.sinr(h, p.w, noise_power=0.1), TARGET)
    assert (p.offset == 1e9).all()


def test_orthogonal_users_are_dropped_from_the_weakest_up():
    gains = np.array([1.0, 0.25, 4.0, 0.5])
    h, link = np.diag(np.sqrt(gains)), LINK | {"error_variance": 0}
    costs = 0.1 * TARGET / gains
    p = precode_within_budget(h, **link, total_power=2)
    assert (p.status, p.w.any()) == (Status.INFEASIBLE, False)
    np.testing.assert_allclose(p.cost_share, costs / costs.sum())

    p = precode_within_budget([h] * 4, **link, total_power=[3, 2, 1, 0.01], min_offset=0)
    assert p.served.tolist() == [[1, 1, 1, 1], [1, 0, 1, 1], [1, 0, 1, 0], [0, 0, 0, 0]]
    assert p.status.tolist() == [Status.OK, Status.PARTIAL, Status.PARTIAL, Status.INFEASIBLE]
    np.testing.assert_allclose(p.cost_share[2:], [[0.8, 0, 0.2, 0], costs / costs.sum()])


def test_a_cheap_user_with_a_hopeless_error_goes_before_the_costliest():
    h, link = np.diag([3.0, 1.0]), LINK | {"error_variance": [5, 0.001]}
    p = precode_within_budget(h, **link, total_power=10, min_offset=2)
    assert p.served.tolist() == [False, True]


@pytest.mark.parametrize("supplied", [False, True])
def test_the_weaker_of_two_parallel_users_is_dropped(supplied):
    h = np.array([[2, 0, 0], [0, 0.5, 0], [1, 0, 0]])
    directions = h.T if supplied else "zf"
    p = precode_within_budget(h, **LINK, total_power=100, min_offset=1, directions=directions)
    assert p.served.tolist() == [True, True, False]


@pytest.mark.parametrize("rule", ["constant_offset", "zf", "mrt"])
def test_more_users_than_antennas_are_rescheduled_unasked(rule):
    h = rayleigh(6, 3)
    p = precode_within_budget(h, **LINK, total_power=5, directions=rule)
    assert (p.status, p.power.sum()) == (Status.PARTIAL, pytest.approx(5))
    np.testing.assert_allclose(offsets_met(h[p.served], p.w[:, p.served]), p.offset[p.served])


@pytest.mark.parametrize(("offset", "helps"), [(1.5, True), (3.2, False)])
def test_the_published_average_step_helps_only_below_the_peak_of_its_fit(offset, helps):
    h = rayleigh(3, 16) * [[1], [0.6], [1.4]]
    budget = reference.precode(h, **LINK, offset=offset).power.sum()
    p = precode_within_budget(h, **LINK, total_power=budget, objective="average")
    assert p.power.sum() == pytest.approx(budget)
    np.testing.assert_allclose(p.offset, offsets_met(h, p.w))
    assert (scipy.special.ndtr(-p.offset).mean() < scipy.special.ndtr(-offset)) == helps


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"directions": "one_shot"}, "not supported with precode_within_budget"),
        ({"objective": "best"}, "objective"),
        ({"min_offset": 3, "max_offset": 2}, "must not exceed"),
        ({"total_power": [1, 2, 3]}, "total_power must broadcast"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        precode_within_budget(rayleigh(3, 8), **LINK, **{"total_power": 1} | options)

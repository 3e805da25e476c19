import itertools

import jax
import numpy as np
import pytest
from support import (
    SHAPE,
    awkward_problem,
    broken_promise,
    covariance_of,
    factor_for,
    gaussian,
    on_host,
    precode,
    sent,
    true_outage,
)

import offsetjax as oj
from benchmarks.quality.rates import wmmse
from offsetjax import Status, reference

LINK = {"noise_power": 0.05, "error_variance": 0.01, "outage": 0.1, "weights": 1.0, "active": True}


def for_rate(h, total_power=1.0, **given):
    given = {
        name: np.broadcast_to(x, h.shape[:-1]) if name in LINK else x
        for name, x in (LINK | given).items()
    }
    return on_host(
        oj.precode_for_rate(h, total_power=np.broadcast_to(total_power, len(h)), **given)
    )


def rate(result, weights=1):
    return np.sum(weights * np.log2(1 + result.sinr.astype(float)), -1)


@pytest.fixture
def h(rng):
    return gaussian(rng, dtype=np.complex64)


@pytest.mark.parametrize("objective", ["sum", "fair"])
def test_the_budget_is_spent_and_the_outage_is_the_one_asked_for(h, objective):
    outage = np.geomspace(1e-4, 0.5, len(h))[:, None]
    p = for_rate(h, outage=outage, objective=objective)
    assert p.ok.all() and (p.served == (p.sinr > 0)).all()
    assert sent(p.w).sum(-1).min() > 0.999 and sent(p.w).sum(-1).max() <= 1
    seen = true_outage(h, p.w, p.sinr, noise_power=0.05, error_variance=0.01) / outage
    np.testing.assert_allclose(seen[p.served], 1, atol=0.01)


def test_weighted_rates_match_wmmse_for_a_perfect_estimate(rng, h):
    weights = np.exp(rng.normal(size=h.shape[:-1]))
    p = for_rate(h, error_variance=0.0, noise_power=0.5, weights=weights)
    rival = reference.sinr(h[:24], wmmse(h[:24], 0.5, weights[:24]), noise_power=0.5)
    ratio = rate(p, weights)[:24] / np.sum(weights[:24] * np.log2(1 + rival), -1)
    assert ratio.min() > 0.98 and ratio.mean() > 0.998
    assert (reference.sinr(h, p.w, noise_power=0.5) >= p.sinr).all()


@pytest.mark.parametrize(("noise", "variance"), [(0.1, 0.05), (1e-3, 0.1)])
def test_no_subset_of_the_users_does_much_better(h, noise, variance):
    link = {"noise_power": noise, "error_variance": variance, "outage": 0.02}
    subsets = list(itertools.product([False, True], repeat=4))[1:]
    rates = [rate(for_rate(h, **link, active=np.array(each))) for each in subsets]
    ratio = rates[-1] / np.max(rates, 0)
    assert ratio.mean() > 0.99 and ratio.min() > 0.9
    assert not for_rate(h, **link).served.all()


def test_weights_have_no_scale_and_zero_leaves_a_user_out(h):
    weights = np.array([3.0, 1, 0, 1])
    p = for_rate(h, weights=weights)
    assert (p.status == Status.PARTIAL).all() and not p.w[:, :, 2].any()
    assert (p.sinr[:, 0] > for_rate(h, weights=np.sign(weights)).sinr[:, 0]).all()
    for scale in (1e-25, 1e25):
        np.testing.assert_allclose(rate(for_rate(h, weights=weights * scale)), rate(p), rtol=0.01)
    assert (for_rate(h, weights=0.0).status == Status.INFEASIBLE).all()


@pytest.mark.parametrize("objective", ["sum", "fair"])
def test_each_realization_has_its_own_status(h, objective):
    clean, active = for_rate(h, objective=objective), np.ones(h.shape[:-1], bool)
    h[0, 0, 0], h[1, 2], h[2], h[3, 1], h[4, 0] = np.nan, 0, 0, np.nan, h[4, 1]
    active[3, 1] = False
    p = for_rate(h, objective=objective, active=active)
    assert p.status[:3].tolist() == [Status.INVALID_INPUT, Status.PARTIAL, Status.INFEASIBLE]
    assert p.ok[3] and p.served[4, :2].sum() == (1 if objective == "sum" else 2)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(p))
    np.testing.assert_allclose(p.sinr[5:], clean.sinr[5:], rtol=1e-3)


def test_fair_is_the_target_at_which_precode_spends_the_budget(h):
    p = for_rate(h, objective="fair", error_variance=0.0)
    np.testing.assert_allclose(p.sinr, p.sinr[:, :1].repeat(4, 1), rtol=1e-3)
    back = precode(h, sinr_db=10 * np.log10(p.sinr), error_variance=0.0)
    np.testing.assert_allclose(back.power.sum(-1), 1, rtol=2e-3)


@pytest.mark.slow
def test_fair_inverts_the_exact_loading(h):
    sinr_db = 10 * np.log10(for_rate(h, objective="fair").sinr)
    back = precode(h, sinr_db=sinr_db, offset=None, outage=0.1, outage_model="exact")
    # The beams are pointed for a target a little off, and near an outage floor power is steep.
    power = back.power.sum(-1)
    assert abs(np.median(power) - 1) < 0.005 and power.min() > 0.99 and power.max() < 1.05


@pytest.mark.slow
def test_more_users_than_antennas(rng):
    h = gaussian(rng, (24, 12, 4), np.complex64)
    link = {"error_variance": 0.0, "noise_power": 0.01}
    p, fair = for_rate(h, **link), for_rate(h, **link, objective="fair")
    rival = np.log2(1 + reference.sinr(h, wmmse(h, 0.01), noise_power=0.01)).sum(-1)
    assert (p.served.sum(-1) <= 4).all() and rate(p).mean() > 0.98 * rival.mean()
    # Without noise, twelve users of four antennas can each have 4 / (12 - 4).
    assert fair.served.all() and fair.sinr.max() < 0.5
    want = reference.precode_for_rate(h[:3], **LINK | link, total_power=1, objective="fair")
    np.testing.assert_allclose(fair.sinr[:3], want.sinr, rtol=2e-3)


@pytest.mark.parametrize("objective", ["sum", "fair"])
def test_the_promise_holds_on_awkward_problems(rng, objective):
    for _ in range(3):
        h, link = awkward_problem(rng, SHAPE, np.complex64)
        del link["sinr_db"]
        budget = link["noise_power"][:, 0] / np.mean(abs(h.astype(complex)) ** 2, (1, 2))
        budget = (budget * 10 ** rng.uniform(-3, 7, len(h))).astype(np.float32)
        p = for_rate(h, budget, **link, outage=0.01, objective=objective)
        assert p.ok.mean() > 0.95 and (sent(p.w).sum(-1) <= budget).all()
        assert (
            broken_promise(h, p, 10 * np.log10(p.sinr + ~p.served, dtype=float), **link).max() < 1
        )
        assert np.nanmax(true_outage(h, p.w, p.sinr, **link)) < 0.0102


@pytest.mark.parametrize(
    ("form", "objective", "limited"),
    [
        pytest.param(*case, marks=pytest.mark.slow)
        for case in [("nmse", "sum", True), ("factor", "sum", False), ("covariance", "fair", True)]
    ],
)
def test_the_reference_agrees(rng, double, form, objective, limited):
    h = gaussian(rng, (2, 3, 6))
    factor = factor_for(rng, h)
    given = {
        "nmse": {"error_nmse_db": -17},
        "factor": {"error_factor": factor, "error_variance": 1e-3},
        "covariance": {"error_covariance": covariance_of(factor, 1e-3)},
    }[form]
    given |= {"total_power": 1, "noise_power": 0.05, "outage": 0.1, "weights": [1, 2, 0.7]}
    if limited:
        given |= {"antenna_power": np.array([[0.35] * 3, [0.6, 0, 0.6]]), "antenna_group": 2}
    got, want = (x.precode_for_rate(h, **given, objective=objective) for x in (oj, reference))
    for name in ("status", "sinr", "offset", "power"):
        np.testing.assert_allclose(getattr(got, name), getattr(want, name), rtol=2e-3, err_msg=name)
    assert not limited or (sent(got.w, 2) <= given["antenna_power"]).all()


@pytest.mark.release
@pytest.mark.parametrize("objective", ["sum", "fair"])
def test_the_gradient_matches_finite_differences(rng, double, objective):
    h, along = gaussian(rng, (2, 8, 3, 5))
    h[0, 0, 0], h[1, 1], h[2, 0] = np.nan, 0, 0.02 * h[2, 0]
    along[:2, :2] = 0

    @jax.jit
    def rates(t):
        link = {"noise_power": 0.1 + t, "error_variance": 0.02 + t, "outage": 0.1 + t}
        link |= {"weights": np.array([[1.0, 2.0, 1.0]]) + t, "objective": objective}
        moved = h + t[:, None].astype(complex) * along
        p = oj.precode_for_rate(moved, **link, total_power=1 + t[:, 0])
        return jax.numpy.log1p(p.sinr).sum(-1)

    zero = np.zeros((8, 1))
    want = (rates(zero + 1e-6) - rates(zero - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.grad(lambda t: rates(t).sum())(zero)[:, 0], want, rtol=1e-4)


@pytest.mark.parametrize("module", [oj, reference])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"weights": -1.0}, "weights must be finite and at least 0"),
        ({"weights": np.ones(3)}, "weights must broadcast"),
        ({"objective": "average"}, "objective must be one of 'sum', 'fair'"),
        ({"total_power": None}, "give total_power, antenna_power or both"),
        ({"total_power": 0}, "total_power must be positive"),
    ],
)
def test_bad_arguments_are_named(h, module, given, message):
    with pytest.raises(ValueError, match=message):
        module.precode_for_rate(h, **LINK | {"total_power": 1} | given)

import jax
import numpy as np
import pytest
import scipy.optimize
from scipy.stats import norm
from support import SHAPE, awkward_problem, broken_promise, gaussian, moments, on_host, per_user

import offsetjax as oj
from offsetjax import Status, reference

LINK = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.01}


def arguments(h, total_power=1.0, min_offset=2.0, max_offset=np.inf, **given):
    limits = {"total_power": total_power, "min_offset": min_offset, "max_offset": max_offset}
    limits = {k: np.broadcast_to(v, h.shape[:-2]) for k, v in limits.items() if v is not None}
    return per_user(h, LINK, **given) | limits


def within_budget(h, **given):
    return on_host(oj.precode_within_budget(h, **arguments(h, **given)))


def mean_outage(result):
    return np.where(result.served, norm.sf(result.offset.astype(float)), 0).sum(-1)


def test_rescheduling_and_saving_match_the_reference(rng, dtype):
    h = (gaussian(rng) * 10 ** rng.uniform(-0.5, 0, (96, 4, 1))).astype(dtype)
    h[0, 0], h[1, 1], h[2, 0, 0] = h[0, 1] * 1.5, 0, np.nan
    budget = 10 ** rng.uniform(-1.5, 1.5, 96)
    budget[:2] = 10
    values = {"max_offset": 3.5, "error_variance": 0.004}
    got = jax.tree.map(lambda x: x[:32], within_budget(h, total_power=budget, **values))
    want = reference.precode_within_budget(h[:32], **arguments(h[:32], budget[:32], **values))
    assert {Status.OK, Status.PARTIAL, Status.INVALID_INPUT} <= set(want.status.tolist())
    assert (want.offset == 3.5).any()
    np.testing.assert_array_equal(got.status, want.status)
    np.testing.assert_array_equal(got.served, want.served)
    for name in ("power", "offset", "cost_share"):
        np.testing.assert_allclose(getattr(got, name), getattr(want, name), rtol=2e-3, err_msg=name)


def test_the_limits_hold_and_average_is_never_worse(rng, dtype, monkeypatch):
    # Only "fair" is fused, and far in the tail the outage magnifies the two paths' rounding.
    monkeypatch.setenv("OFFSETJAX_KERNEL", "jax")
    served = 0
    for _ in range(20):
        h, values = awkward_problem(rng, SHAPE, dtype)
        values["error_variance"] *= 10 ** rng.uniform(0, 4, (96, 1))
        lone = values["noise_power"] / (abs(h.astype(complex)) ** 2).sum(-1)
        budget = (lone.mean(-1) * 10 ** rng.uniform(0, 6, 96)).astype(np.float32)
        least = rng.uniform(0, 4, 96).astype(np.float32)
        limits = {"min_offset": least, "max_offset": least + rng.choice([0, 2, np.inf], 96)}
        fair, average = (
            within_budget(h, total_power=budget, **limits, **values, objective=objective)
            for objective in ("fair", "average")
        )
        for result in (fair, average):
            assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result))
            assert ((abs(result.w.astype(complex)) ** 2).sum((1, 2)) <= budget).all()
            assert (~result.served | (result.offset >= least[:, None])).all()
            assert (result.offset <= limits["max_offset"][:, None] * (1 + 1e-6)).all()
            assert broken_promise(h, result, **values).max() <= 1
        same = (fair.served == average.served).all(-1)
        assert same.mean() > 0.97
        assert (mean_outage(average) <= mean_outage(fair) * 1.001)[same].all()
        served += fair.served.sum()
    assert served > 3000


@pytest.mark.parametrize("variance", [0.05, 0.004])
def test_average_reaches_the_optimum_of_a_general_solver(rng, dtype, variance):
    h = (gaussian(rng) * np.array([0.7, 1, 1, 2])[:, None]).astype(dtype)
    values = {"min_offset": 0.0, "error_variance": variance, "total_power": 0.5}
    fair, average = within_budget(h, **values), within_budget(h, **values, objective="average")
    assert (np.median(fair.offset) > 2.61) == (variance < 0.01)
    for index in np.flatnonzero(fair.status == Status.OK)[:6]:

        def log_outage(x, index=index):
            power = fair.power[index] * np.exp(x)
            w = fair.w[index] * np.exp(x / 2) * np.sqrt(0.5 / power.sum())
            mean, deviation, _ = moments(h[index], w, 6.0, 0.05, variance)
            return np.log(norm.sf(mean / deviation).sum())

        best = scipy.optimize.minimize(log_outage, np.zeros(4)).fun
        assert best < log_outage(np.zeros(4)) - 0.005
        assert np.log(mean_outage(average)[index]) == pytest.approx(best, abs=3e-3)


def test_without_min_offset_nobody_is_dropped_but_the_costly_user_shows(rng):
    h = gaussian(rng, dtype=np.complex64)
    h[0, 2] *= 0.01
    got = within_budget(h, min_offset=None, error_variance=1e-7)
    assert got.status[0] == Status.INFEASIBLE
    assert got.cost_share[0, 2] > 0.5
    assert (got.status[1:] == Status.OK).all()
    np.testing.assert_allclose(got.power[1:].sum(-1), 1, rtol=1e-4)


def test_a_cheap_user_with_a_hopeless_estimate_goes_first(rng):
    got = within_budget(gaussian(rng, dtype=np.complex64), error_variance=[1e-3, 5, 1e-3, 1e-3])
    assert not got.served[:, 1].any()
    assert got.served[:, [0, 2, 3]].mean() > 0.98


def test_zero_forcing_drops_users_beyond_the_antennas(rng):
    h = gaussian(rng, (20, 6, 3), np.complex64)
    got = within_budget(h, min_offset=None, directions="zf")
    twins = within_budget(h[:, [0] * 6], min_offset=None, directions="zf", active=np.arange(6) < 2)
    assert (twins.status == Status.INFEASIBLE).all()  # padding alone drops nobody
    assert (got.status == Status.PARTIAL).all()
    assert got.served.sum(-1).max() == 3
    assert broken_promise(h, got, **LINK).max() <= 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"directions": "one_shot"}, "not supported with precode_within_budget.*'zf'"),
        ({"objective": "best"}, "objective must be"),
        ({"total_power": 0}, "total_power must be positive"),
        ({"total_power": np.ones(4)}, r"total_power must broadcast to shape \(\)"),
        ({"min_offset": 3, "max_offset": 2}, "min_offset must not exceed max_offset"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        oj.precode_within_budget(np.ones((4, 8), "f"), **{"total_power": 1, **LINK, **change})

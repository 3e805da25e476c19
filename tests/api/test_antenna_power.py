import jax
import numpy as np
import pytest
from support import (
    SHAPE,
    awkward_problem,
    broken_promise,
    factor_for,
    gaussian,
    on_host,
    per_user,
    precode,
    sent,
    slow,
)

import offsetjax as oj
from offsetjax import Status, reference

LINK = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.01}


def within(h, limit, total=1e6, **given):
    limits = {"total_power": np.broadcast_to(total, len(h)), "min_offset": 0.0}
    limits["antenna_power"] = np.broadcast_to(limit, (len(h), h.shape[-1]))
    return on_host(oj.precode_within_budget(h, **limits | per_user(h, LINK, **given)))


@pytest.fixture
def h(rng):
    return gaussian(rng, dtype=np.complex64)


def test_a_limit_below_the_hottest_antenna_still_reaches_the_offset(h):
    plain = precode(h)
    limit = sent(plain.w).max(-1, keepdims=True).astype(np.float32) + ~plain.ok[:, None]
    assert (within(h, limit).offset[plain.ok] > 2.325).all()
    p = within(h, limit * 0.75)
    assert (sent(p.w) <= limit * 0.75).all() and (sent(p.w).max(-1) > 0.749 * limit[:, 0]).all()
    assert np.mean(p.offset.min(-1) > 2.33) > 0.7
    assert broken_promise(h, p, *LINK.values()).max() < 1


def test_a_limit_that_does_not_bind_changes_nothing(h):
    want = reference.precode_within_budget(h[:8], **LINK, total_power=1, min_offset=0)
    np.testing.assert_allclose(within(h, 1e30, total=1.0).w[:8], want.w, atol=1e-3)


def test_an_antenna_that_is_off_might_as_well_not_exist(h):
    want = reference.precode_within_budget(h[:4, :, 1:], **LINK, antenna_power=0.2, min_offset=0)
    h[:, :, 0] = np.nan
    p = within(h, np.array([0, *[0.2] * 7]))
    assert not p.w[:, 0].any()
    np.testing.assert_allclose(p.offset[:4], want.offset, rtol=0.01)
    assert (within(h, 0.0).status == Status.INFEASIBLE).all()


def test_a_perfect_estimate_spares_antennas_only_as_far_as_it_must(h):
    plain = precode(h, error_variance=0.0)
    hottest = sent(plain.w).max(-1, keepdims=True)
    np.testing.assert_allclose(within(h, 1.1 * hottest, error_variance=0.0).w, plain.w, atol=1e-3)
    assert np.mean(within(h, 0.8 * hottest, error_variance=0.0).status == Status.OK) > 0.8


@pytest.mark.parametrize("design", ["budget", *slow("rate", "factor")])
def test_no_limit_is_ever_exceeded(rng, design):
    for _ in range(4):
        h, link = awkward_problem(rng, SHAPE, np.complex64)
        lone = link["noise_power"] / np.mean(abs(h.astype(complex)) ** 2, (1, 2))[:, None]
        total = (lone * 10 ** rng.uniform(0, 6, lone.shape)).astype(np.float32)
        limit = total * 10 ** rng.uniform(-2.5, 0, (96, 8)) * (rng.random((96, 8)) > 0.05)
        limit = limit.astype(np.float32)
        if design == "factor":
            link["error_factor"] = factor_for(rng, h, 0.03)
        if design == "rate":
            del link["sinr_db"]
            budget = {"total_power": total[:, 0], "antenna_power": limit}
            p = on_host(oj.precode_for_rate(h, **link, **budget, outage=0.1))
            link["sinr_db"] = 10 * np.log10(p.sinr + ~p.served, dtype=float)
        else:
            p = within(h, limit, total[:, 0], **link)
        assert p.ok.mean() > 0.5 and all(np.isfinite(x).all() for x in jax.tree.leaves(p))
        assert (sent(p.w) <= limit).all() and (sent(p.w).sum(-1) <= total[:, 0]).all()
        assert broken_promise(h, p, **link).max() < 1


@pytest.mark.parametrize("case", slow("groups", "zf", "supplied", "max_outage", "factor"))
def test_the_reference_agrees(rng, double, case):
    h = gaussian(rng, (3, 3, 6))
    given = LINK | {"antenna_power": np.array([[0.1] * 6, [0.2] * 5 + [0], [0.05, 0.3] * 3])}
    given |= {
        "groups": {"antenna_power": [0.2, 0.6], "antenna_group": 3, "total_power": 0.7},
        "zf": {"directions": "zf", "loading": "simplified", "max_offset": 6},
        "supplied": {"directions": np.linalg.pinv(h), "min_offset": 1},
        "max_outage": {"max_outage": 1e-3},
        "factor": {
            "error_factor": factor_for(rng, h),
            "error_variance": None,
            "error_nmse_db": -25,
        },
    }[case]
    got, want = (x.precode_within_budget(h, **given) for x in (oj, reference))
    assert want.ok.all() and (got.served == want.served).all()
    np.testing.assert_allclose(got.offset, want.offset, rtol=2e-3)
    np.testing.assert_allclose(sent(got.w), sent(want.w), atol=2e-3)
    assert (sent(got.w, given.get("antenna_group", 1)) <= given["antenna_power"]).all()


@pytest.mark.slow
def test_the_average_objective_keeps_the_limits(h):
    fair, average = within(h, 0.06), within(h, 0.06, objective="average")
    outage = [
        np.where(p.served, jax.scipy.special.ndtr(-p.offset), 0).sum(-1) for p in (fair, average)
    ]
    assert (outage[1] <= outage[0] * 1.001).all() and (sent(average.w) <= np.float32(0.06)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_least_limit_is_near_the_conic_solvers(rng):
    from benchmarks.quality.antenna_limits import conic_limit, least_limit

    h = gaussian(rng, (4, 3, 6), np.complex64)
    best = np.array([conic_limit(each) for each in h])
    gap_db = 10 * np.log10(least_limit(h, 2 * best) / best)
    assert gap_db.min() > -0.01 and gap_db.max() < 0.2


@pytest.mark.slow
def test_the_gradient_matches_finite_differences(rng, double):
    h, along = gaussian(rng, (2, 6, 3, 6))
    h[0, 0, 0], h[1, 1], along[:2, :2] = np.nan, 0, 0
    limit = np.array([[0.1, 0.2, 0.1, 0.1, 0.15, 0]])

    @jax.jit
    def offsets(t):
        moved = h + t[:, None].astype(complex) * along
        return oj.precode_within_budget(moved, **LINK, antenna_power=limit * (1 + t)).offset[:, 0]

    zero = np.zeros((6, 1))
    want = (offsets(zero + 1e-6) - offsets(zero - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.grad(lambda t: offsets(t).sum())(zero)[:, 0], want, rtol=2e-3)


def test_a_traced_limit_out_of_range_marks_its_realization(h):
    limit = np.full((96, 8), 0.2, np.float32)
    limit[0, 3], limit[1, 0] = -1, np.nan
    design = jax.jit(
        lambda x: oj.precode_within_budget(h, **LINK, antenna_power=x, directions=h.conj().mT)
    )
    status = design(limit).status
    assert (status[:2] == Status.INVALID_INPUT).all() and (status[2:] != Status.INVALID_INPUT).all()


@pytest.mark.parametrize("module", [oj, reference])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"antenna_power": -1}, "antenna_power must be finite and at least 0, but got -1"),
        ({"antenna_power": np.nan}, "antenna_power must be finite"),
        ({"antenna_power": 1, "antenna_group": 3}, "must divide the 8 antennas"),
        ({"antenna_power": 1, "antenna_group": 0}, "antenna_group must be a positive integer"),
        ({"antenna_power": np.ones(8), "antenna_group": 2}, r"broadcast to shape \(96, 4\)"),
        ({"total_power": 1, "antenna_group": 2}, "needs antenna_power"),
        ({}, "give total_power, antenna_power or both"),
    ],
)
def test_bad_limits_are_named(h, module, given, message):
    with pytest.raises(ValueError, match=message):
        module.precode_within_budget(h, **LINK, **given)

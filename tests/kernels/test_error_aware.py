import jax
import numpy as np
import pytest
from support import (
    DEFAULTS,
    SHAPE,
    awkward_problem,
    broken_promise,
    conic,
    covariance_of,
    double_is_slow,
    factor_for,
    gaussian,
    on_host,
    per_user,
    precode,
)

import offsetjax as oj
from offsetjax import reference

LINK = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.001}
FAINT = {"error_variance": 0.001}


def decibels(result):
    with np.errstate(divide="ignore"):
        return np.where(result.ok, 10 * np.log10(result.power.sum(-1)), np.inf)


def assert_never_worse(got, plain):
    assert got.ok[plain.ok].all()
    assert (decibels(got)[plain.ok] <= decibels(plain)[plain.ok] + 1e-3).all()


def test_it_solves_more_with_less_power_and_is_the_default(rng):
    h = gaussian(rng, dtype=np.complex64)
    values = {**FAINT, "error_factor": factor_for(rng, h, 0.2)}
    got, plain = precode(h, **values), precode(h, **values, directions="constant_offset")
    assert_never_worse(got, plain)
    assert plain.ok.mean() < 0.7 and got.ok.mean() > plain.ok.mean() + 0.25
    assert np.median(decibels(plain)[plain.ok] - decibels(got)[plain.ok]) > 1
    np.testing.assert_allclose(got.power, (abs(got.w) ** 2).sum(1), rtol=1e-4)


def test_it_matches_the_reference_and_nears_the_conic_optimum(rng):
    h = gaussian(rng, dtype=np.complex64)
    factor = factor_for(rng, h, 0.2)
    got = decibels(precode(h, **FAINT, error_factor=factor))
    given = {**DEFAULTS, **FAINT, "error_factor": factor[:24]}
    np.testing.assert_allclose(got[:24], decibels(reference.precode(h[:24], **given)), atol=0.02)
    best = conic().relaxation(h[:3], **given | {"error_factor": factor[:3]})
    assert best.ok.sum() >= 2
    excess = (got[:3] - decibels(best))[best.ok]
    assert excess.min() > -1e-3 and np.median(excess) < 0.01 and excess.max() < 0.1


@double_is_slow
def test_ok_is_a_promise_and_never_worse_on_awkward_problems(rng, dtype):
    solved = []
    for _ in range(8):
        h, values = awkward_problem(rng, SHAPE, dtype)
        size = 10 ** rng.uniform(-5, 0, (len(h), 1, 1, 1))
        values["error_factor"] = (size * factor_for(rng, h)).astype(dtype)
        got, plain = precode(h, **values), precode(h, **values, directions="constant_offset")
        assert max(broken_promise(h, each, **values).max() for each in (got, plain)) <= 1
        assert_never_worse(got, plain)
        assert np.isfinite(got.w).all() and not got.w[~got.ok].any()
        solved.append(got.ok.mean())
    assert np.mean(solved) > 0.25


@pytest.mark.parametrize("scale", [1e-7, 1e-12, 1e8])
def test_units_do_not_matter(rng, scale):
    h = gaussian(rng, dtype=np.complex64)
    factor, unit = factor_for(rng, h, 0.2), np.float32(scale)
    want = precode(h, **FAINT, error_factor=factor)
    scaled = {"noise_power": 0.05 * scale**2, "error_variance": 0.001 * scale**2}
    got = precode(h * unit, **scaled, error_factor=factor * unit)
    np.testing.assert_array_equal(got.status, want.status)
    # A step that rounding decides may be taken or not.
    assert (
        np.quantile(abs(decibels(got)[got.ok] - decibels(want)[got.ok]), [0.9, 1]) @ [50, 1] < 0.1
    )


def test_an_inactive_or_zero_user_leaves_the_design_of_the_others(rng):
    h = gaussian(rng, dtype=np.complex64)
    factor, active = factor_for(rng, h, 0.2), np.arange(4) < 3
    h[::2, 3] = 0
    got = precode(
        h, **FAINT, error_factor=factor, active=active | (np.arange(96) % 2 == 0)[:, None]
    )
    want = reference.precode(h[:8, :3], **DEFAULTS | FAINT, error_factor=factor[:8, :3])
    assert got.status[:8].tolist() == [1, 0] * 4 and not got.w[..., 3].any()
    np.testing.assert_allclose(decibels(got)[:8], decibels(want), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [2, 6])
def test_a_dense_covariance_and_a_factor_alone_steer_alike(rng, rank):
    h = gaussian(rng, dtype=np.complex64)
    factor = factor_for(rng, h, 0.3 / rank, rank)
    got = precode(h, error_variance=None, error_factor=factor)
    dense = {"error_variance": None, "error_covariance": covariance_of(factor)}
    want = precode(h, **dense, directions="error_aware")
    both = got.ok & want.ok
    assert both.mean() > 0.9
    assert np.quantile(abs(decibels(got)[both] - decibels(want)[both]), 0.9) < 0.01


@pytest.mark.slow
def test_the_exact_loading_meets_its_outage_and_is_never_worse(rng):
    h = gaussian(rng, dtype=np.complex64)
    factor = factor_for(rng, h, 0.25) * np.geomspace(1e-3, 1, 96, dtype="f")[:, None, None, None]
    values = {
        **FAINT,
        "error_factor": factor,
        "offset": None,
        "outage": 0.01,
        "outage_model": "exact",
    }
    got = precode(h, **values)
    assert_never_worse(got, precode(h, **values, directions="constant_offset"))
    some = np.flatnonzero(got.ok)[::4]
    outage = reference.outage_probability(h[some], got.w[some], **LINK, error_factor=factor[some])
    np.testing.assert_allclose(outage, 0.01, rtol=0.02)


@pytest.mark.slow
def test_under_a_budget_it_serves_more_users_or_gives_more_offset(rng):
    h = gaussian(rng, dtype=np.complex64)
    factor, total = factor_for(rng, h, 0.3), np.geomspace(0.05, 5, 96)
    given = {**LINK, "error_factor": factor, "total_power": total, "min_offset": 2, "max_offset": 4}
    got = on_host(oj.precode_within_budget(h, **given))
    plain = on_host(oj.precode_within_budget(h, **given, directions="constant_offset"))
    more = got.served.sum(1) - plain.served.sum(1)
    assert more.min() >= 0 and (more > 0).sum() > 10
    assert (got.offset.max(1) >= plain.offset.max(1) - 1e-3)[more == 0].all()
    assert ((abs(got.w.astype(complex)) ** 2).sum((1, 2)) <= total).all()
    assert broken_promise(h, got, **LINK, error_factor=factor).max() <= 1

    some = slice(0, None, 6)
    few = given | {"error_factor": factor[some], "total_power": total[some]}
    want = reference.precode_within_budget(h[some], **few)
    # A step that rounding decides can change who is dropped.
    assert np.mean(abs(got.offset[some] - want.offset).max(1) < 0.03) > 0.8


@pytest.mark.release
@pytest.mark.parametrize("budget", [False, True])
def test_gradients_in_the_channel_and_a_shared_factor(rng, double, budget):
    h = gaussian(rng, (3, 4, 4, 8))
    factor, probe = factor_for(rng, h[:, :1], 0.2), gaussian(rng, (3, 4, 8, 4))
    h[0, 0, 0, 0], h[0, 1, 2], h[1, 0, 0] = np.nan, 0, h[1, 0, 1]
    values = per_user(h, LINK, error_variance=0.001)

    def loss(h, factor):
        if budget:
            p = oj.precode_within_budget(
                h, **values, error_factor=factor, total_power=0.4, min_offset=1
            )
        else:
            p = oj.precode(h, **values, error_factor=factor, offset=2)
        return (p.w * probe).real.sum() + (p.power + p.offset).sum()

    gradients = jax.jit(jax.grad(loss, (0, 1)))(h, factor)
    assert all(np.isfinite(each).all() for each in gradients)
    for which, point in enumerate((h, factor)):
        along = gaussian(rng, point.shape) * (point != 0)
        if which == 0:
            along[1, 0] = 0
        ends = [[h, factor], [h, factor]]
        ends[0][which], ends[1][which] = point + 1e-6 * along, point - 1e-6 * along
        want = (loss(*ends[0]) - loss(*ends[1])) / 2e-6
        assert abs(want) > 0.1
        assert (gradients[which] * along).real.sum() == pytest.approx(float(want), rel=1e-3)

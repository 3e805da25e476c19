import numpy as np
import pytest
from support import SHAPE, awkward_problem, broken_promise, factor_for, gaussian, on_host, per_user

import offsetjax as oj
from offsetjax import Status, reference

LINK = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.02}


def design(h, total_power, max_outage, max_offset=1e9, **given):
    limits = {"total_power": total_power, "max_outage": max_outage, "max_offset": max_offset}
    limits = {name: np.broadcast_to(value, len(h)) for name, value in limits.items()}
    return on_host(oj.precode_within_budget(h, **limits, **per_user(h, LINK, **given)))


def assert_kept(h, got, total_power, max_outage, some=slice(None), **link):
    link = {name: np.asarray(x)[some] if np.ndim(x) else x for name, x in (LINK | link).items()}
    outage = reference.outage_probability(h[some], got.w[some], **link)
    limit = np.broadcast_to(max_outage, len(h))[some, None]
    assert (outage <= limit)[got.served[some]].all()
    assert ((abs(got.w.astype(complex)) ** 2).sum((1, 2)) <= total_power).all()
    return (outage / limit)[got.served[some]]


def test_no_served_user_is_above_it_and_the_budget_is_spent(rng):
    h, total = gaussian(rng, dtype=np.complex64), np.geomspace(0.03, 3, 96)
    limit = 10 ** rng.uniform(-4, -0.4, 96)
    got = design(h, total, limit)
    assert {Status.OK, Status.PARTIAL} <= set(got.status.tolist()) <= {0, 1, 2}
    assert assert_kept(h, got, total, limit, slice(0, None, 2)).max() > 0.8
    np.testing.assert_allclose(got.power.sum(1)[got.ok], total[got.ok], rtol=1e-3)
    assert broken_promise(h, got, **LINK).max() <= 1


def test_max_offset_saves_all_that_the_outage_does_not_need(rng):
    h = gaussian(rng, dtype=np.complex64)
    got = design(h, 3.0, 0.01, max_offset=0.0)
    shares = assert_kept(h, got, 3.0, 0.01, slice(16))
    assert shares.min() > 0.97 and np.median(got.power.sum(1)) < 1


def test_awkward_problems(rng):
    h, values = awkward_problem(rng, SHAPE, np.complex64)
    alone = values["noise_power"][:, 0] / np.mean(abs(h.astype(complex)) ** 2, (1, 2))
    total = alone * 10 ** rng.uniform(0, 4, 96)
    got = design(h, total, 0.01, **values)
    assert got.ok.mean() > 0.7
    assert_kept(h, got, total, 0.01, **values)


@pytest.mark.slow
def test_it_drops_whom_the_reference_drops(rng):
    h = gaussian(rng, dtype=np.complex64)
    got = design(h, 0.25, 0.02)
    want = reference.precode_within_budget(h[:4], **LINK, total_power=0.25, max_outage=0.02)
    assert Status.PARTIAL in want.status
    np.testing.assert_array_equal(got.served[:4], want.served)
    np.testing.assert_allclose(got.offset[:4], want.offset, atol=0.01)


@pytest.mark.slow
def test_with_a_factor_and_the_average_objective(rng):
    h, total = gaussian(rng, dtype=np.complex64), np.geomspace(0.1, 3, 96)
    error = {"error_factor": factor_for(rng, h), "error_variance": 0.001}
    got = design(h, total, 0.01, **error, objective="average")
    assert got.served.mean() > 0.7
    assert_kept(h, got, total, 0.01, slice(0, None, 2), **error)


@pytest.mark.parametrize("function", [oj.precode_within_budget, reference.precode_within_budget])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"max_outage": 0.7}, "a probability in"),
        ({"max_outage": 0.1, "min_offset": 2}, "one of them"),
    ],
)
def test_bad_limits_are_named(function, given, message):
    with pytest.raises(ValueError, match=message):
        function(np.eye(2, dtype="f"), **LINK, total_power=1, **given)

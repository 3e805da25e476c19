import jax
import numpy as np
import pytest
import scipy.stats
from support import SHAPE, awkward_problem, broken_promise, double_is_slow, gaussian, precode

import offsetjax as oj
from offsetjax import reference


def exact(h, outage, **given):
    outage = np.broadcast_to(outage, h.shape[:-1])
    return precode(h, offset=None, outage=outage, outage_model="exact", **given)


def true_outage(h, result, variance):
    return reference.outage_probability(
        h, result.w, sinr_db=6, noise_power=0.05, error_variance=variance
    )


@double_is_slow
@pytest.mark.parametrize("directions", ["constant_offset", "optimal"])
def test_the_true_outage_is_the_target(rng, dtype, directions):
    h, target = gaussian(rng, dtype=dtype), 10 ** rng.uniform(-5, -0.31, SHAPE[:2])
    variance = 10 ** rng.uniform(-4, -1.5, (96, 1))
    got = exact(h, target, error_variance=variance, directions=directions)
    assert set(got.status.tolist()) <= {oj.Status.OK, oj.Status.INFEASIBLE}
    assert got.ok.mean() > 0.9
    ok = np.flatnonzero(got.ok)[:30]
    first = jax.tree.map(lambda x: x[ok], got)
    np.testing.assert_allclose(true_outage(h[ok], first, variance[ok]), target[ok], rtol=0.005)


def test_feasible_where_the_gaussian_rule_is_not(rng, dtype):
    h = gaussian(rng, dtype=dtype)
    got = exact(h, 0.2, error_variance=0.25)
    rescued = got.ok & ~precode(h, offset=0.8416, error_variance=0.25).ok
    assert rescued.sum() >= 3
    assert (got.status[~got.ok] == oj.Status.INFEASIBLE).all()
    np.testing.assert_allclose(true_outage(h, got, 0.25)[rescued], 0.2, rtol=0.005)


def test_ok_is_a_promise(rng, dtype):
    for _ in range(5):
        h, values = awkward_problem(rng, SHAPE, dtype)
        got = exact(h, 0.01, **values)
        assert got.ok.sum() > 15
        assert not (got.status == oj.Status.NOT_CONVERGED).any()
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(got))
        assert broken_promise(h, got, **values).max() <= 1
        judged = reference.outage_probability(
            h[got.ok][:8],
            got.w[got.ok][:8],
            **{name: value[got.ok][:8] for name, value in values.items()},
        )
        assert judged.max() < 0.0101


@pytest.mark.parametrize("outage", [0.1, 0.01, 1e-3])
def test_a_lone_user_with_a_large_error_is_served_until_the_error_drowns_it(outage):
    """The outage is then that of a Rician signal, and needs an offset near the largest there is."""
    h, active = np.full(SHAPE, 8**-0.5, np.complex64), np.arange(SHAPE[1]) == 0
    variance = np.geomspace(0.05, 3000, SHAPE[0])
    got = exact(h, outage, error_variance=variance[:, None], active=active)
    drowned = variance > 10
    np.testing.assert_array_equal(got.status, np.where(drowned, oj.Status.INFEASIBLE, oj.Status.OK))
    variance, least_gain = variance[~drowned], 0.05 * 10**0.6 / got.power[~drowned, 0]
    seen = scipy.stats.ncx2.cdf(2 * least_gain / variance, 2, 2 / variance)
    np.testing.assert_allclose(seen, outage, rtol=0.01)


def test_the_reference_gives_up_on_a_drowned_user_too():
    link = {"sinr_db": 6, "noise_power": 0.05, "outage": 0.01, "outage_model": "exact"}
    got = reference.precode(np.ones((2, 1, 1)), **link, error_variance=[[9], [11]])
    assert got.status.tolist() == [oj.Status.OK, oj.Status.INFEASIBLE]


def test_it_needs_an_outage(rng):
    with pytest.raises(ValueError, match="give outage and not offset"):
        precode(gaussian(rng, dtype=np.complex64), outage_model="exact")

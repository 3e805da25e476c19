import jax
import numpy as np
import pytest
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


def test_it_needs_an_outage(rng):
    with pytest.raises(ValueError, match="give outage and not offset"):
        precode(gaussian(rng, dtype=np.complex64), outage_model="exact")

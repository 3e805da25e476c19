import numpy as np
import pytest
from support import RULES, gaussian, precode

import offsetjax as oj


def unit(columns):
    return columns / np.linalg.norm(columns, axis=-2, keepdims=True)


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_gives_the_directions_that_precode_uses(rng, rule):
    h = gaussian(rng, dtype=np.complex64)
    got = getattr(oj.directions, rule)(h, **({} if rule in ("zf", "mrt") else {"sinr_db": -3}))
    design = precode(h, sinr_db=-3.0, directions=rule)
    assert design.ok.sum() > 50
    np.testing.assert_allclose(got[design.ok], unit(design.w[design.ok]), atol=1e-4)


@pytest.mark.parametrize("regularization", [0.0, 0.7, 1e30])
def test_rzf_takes_a_regularization(rng, regularization):
    h = gaussian(rng)
    h[0, 1] *= 0.01
    adjoint = h.conj().swapaxes(1, 2)
    want = unit(adjoint @ np.linalg.inv(h @ adjoint + regularization * np.eye(4)))
    got = oj.directions.rzf(h.astype(np.complex64), regularization)
    np.testing.assert_allclose(got, want, atol=1e-4)


def test_missing_directions_are_zero(rng):
    h = gaussian(rng, dtype=np.complex64)
    h[0, 0], h[1, 2] = h[0, 1], 0
    lengths = np.linalg.norm(oj.directions.zf(h), axis=1)
    np.testing.assert_allclose(lengths[:3], [[0, 0, 0, 0], [1, 1, 0, 1], [1, 1, 1, 1]], atol=1e-6)

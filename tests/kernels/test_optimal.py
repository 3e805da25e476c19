import jax
import numpy as np
import pytest
from support import (
    SHAPE,
    awkward_problem,
    broken_promise,
    conic,
    double_is_slow,
    gaussian,
    on_host,
    precode,
)

import offsetjax as oj


def correlated(rng, dtype):
    """Users that share most of their channel, so that the fixed rules often fail."""
    return (gaussian(rng, (96, 1, 8)) + 0.3 * gaussian(rng)).astype(dtype)


@double_is_slow
def test_it_beats_the_fixed_rules_and_certifies_it(rng, dtype):
    h = correlated(rng, dtype)
    variance = np.where(np.arange(96) < 24, 0.01, 0.12)[:, None]
    h[24:] = gaussian(rng)[24:]
    got = precode(h, error_variance=variance, directions="optimal")
    assert set(got.status.tolist()) <= {oj.Status.OK, oj.Status.INFEASIBLE}
    assert got.gap.max() < (1e-3 if dtype == np.complex64 else 1e-8)
    others = [
        precode(h, error_variance=variance, directions=rule)
        for rule in ("zf", "constant_offset", "one_shot")
    ]
    for other in others:
        assert got.ok[other.ok].all()
        assert (got.power.sum(1) <= other.power.sum(1) * 1.0001)[other.ok].all()


def test_matches_the_relaxation_also_where_neither_start_is_feasible(rng):
    h = gaussian(rng, (400, 3, 4), np.complex64)
    values = {"sinr_db": 6, "noise_power": 0.05, "error_variance": 0.05, "offset": 2.33}
    got, zf, constant_offset = (
        on_host(oj.precode(h, **values, directions=rule))
        for rule in ("optimal", "zf", "constant_offset")
    )
    kinds = (zf.ok, got.ok & ~zf.ok & ~constant_offset.ok, ~got.ok)
    chosen = np.concatenate([np.flatnonzero(kind)[:2] for kind in kinds])
    assert len(chosen) == 6
    want = conic().relaxation(h[chosen], **values)
    np.testing.assert_array_equal(got.status[chosen], want.status)
    np.testing.assert_allclose(got.power[chosen].sum(1), want.power.sum(1), rtol=2e-3)


@double_is_slow
def test_ok_is_a_promise_and_trouble_stays_put(rng, dtype):
    for _ in range(5):
        h, values = awkward_problem(rng, SHAPE, dtype)
        h[0, 0, 0], h[1, 1] = np.nan, 0
        got = precode(h, **values, directions="optimal")
        assert got.ok.sum() > 15
        assert got.status[0] == oj.Status.INVALID_INPUT
        assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(got))
        assert broken_promise(h, got, **values).max() <= 1


def test_it_needs_the_full_loading(rng):
    with pytest.raises(ValueError, match="loading='full'"):
        precode(gaussian(rng, dtype=np.complex64), directions="optimal", loading="simplified")

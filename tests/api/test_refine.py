import jax
import numpy as np
import pytest
from support import broken_promise, directional_derivative, gaussian, on_host, precode

import offsetjax as oj
from offsetjax import reference

LINK = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.01}


def test_lowers_the_true_outage_at_the_same_power(rng):
    h = gaussian(rng, dtype=np.complex64)
    w = precode(h, directions="zf").w[:12].copy()
    h = h[:12]
    w[0, :, 1], w[1], h[2, 0, 0] = 0, 0, np.nan
    h[0, 1] = np.nan  # padding, as its beam is zero
    got = on_host(oj.refine(h, w, **LINK))
    assert got.status[:4].tolist() == [1, 2, 5, 0]
    assert not got.w[0, :, 1].any()
    np.testing.assert_allclose(got.power.sum(1)[got.ok], (abs(w[got.ok]) ** 2).sum((1, 2)), 1e-5)
    assert broken_promise(h, got, **LINK).max() <= 1

    def mean_outage(w):
        return (reference.outage_probability(h, w, **LINK) * got.served).sum(1)[got.ok]

    assert (mean_outage(got.w) < 0.5 * mean_outage(w)).all()
    again = oj.refine(h, got, **LINK)
    assert (mean_outage(again.w) <= mean_outage(got.w)).all()


def test_a_user_who_misses_for_sure_is_brought_back(rng):
    h = gaussian(rng, dtype=np.complex64)
    even = precode(h, directions="zf").w[:12].copy()
    h, w = h[:12], even * np.float32([0.3, 1, 1, 1])
    w *= (np.linalg.norm(even, axis=(1, 2)) / np.linalg.norm(w, axis=(1, 2)))[:, None, None]
    assert (reference.outage_probability(h, w, **LINK)[:, 0] > 0.999).all()
    got = on_host(oj.refine(h, w, **LINK))
    assert reference.outage_probability(h, got.w, **LINK).max() < 0.1


def test_the_reported_offset_allows_for_cancellation_in_the_gains(rng):
    h = gaussian(rng, (12, 4, 8))
    h[:, 0] = h[:, 1] + 1e-4 * h[:, 0]
    h = h.astype(np.complex64)
    w = np.linalg.pinv(h.astype(complex)).astype(np.complex64)
    values = {**LINK, "error_variance": 1e-16}
    got = on_host(oj.refine(h, w, **values))
    assert got.served.all()
    assert broken_promise(h, got, **values).max() <= 1


@pytest.mark.release
def test_a_derivative_passes_through_the_steps(rng, double):
    h = gaussian(rng)
    w = precode(h, directions="zf").w[:2].copy()
    h, w[1, :, 2:] = h[:2], 0
    loss = jax.jit(lambda h: oj.refine(h, w, **LINK, steps=3).power[:, 0].sum())
    along = gaussian(rng, h.shape)
    got = (jax.jit(jax.grad(loss))(h) * along).real.sum()
    assert got == pytest.approx(float(directional_derivative(loss, h, along)), rel=1e-3)

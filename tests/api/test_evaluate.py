import jax
import numpy as np
import pytest
from support import gaussian, precode

import offsetjax as oj
from offsetjax import reference


@pytest.mark.parametrize("scale", [1e-10, 1, 1e6])
def test_sinr_matches_the_reference(rng, dtype, scale):
    h, w = gaussian(rng, dtype=dtype) * scale, gaussian(rng, (8, 4), dtype)
    w[:, 2] = 0
    want = reference.sinr(h, w, noise_power=scale**2)
    np.testing.assert_allclose(oj.sinr(h, w, noise_power=scale**2), want, rtol=1e-3)


def test_sinr_is_finite_where_the_noise_is_negligible(rng):
    h, w = gaussian(rng, dtype=np.complex64) * np.float32(1e17), gaussian(rng, (8, 4), np.complex64)
    want = reference.sinr(h, w, noise_power=1e-6)
    np.testing.assert_allclose(oj.sinr(h, w, noise_power=1e-6), want, rtol=1e-3)


def test_simulated_outage_matches_errors_drawn_at_the_antennas(rng):
    h = gaussian(rng, dtype=np.complex64)
    w = precode(h, offset=1.0, error_variance=0.03).w[:3].copy()
    h, w[1, :, 0] = h[:3], 0
    h[2, 1, 0] = np.nan
    values = {"sinr_db": 6, "noise_power": 0.05, "error_variance": 0.03}
    got = oj.simulate_outage(jax.random.key(0), h, w, **values, samples=40_001)
    true = np.nan_to_num(h) + np.sqrt(0.03) * gaussian(rng, (40_000, *h.shape))
    power = abs(true @ w) ** 2
    own = np.einsum("...kk->...k", power)
    want = (own < 10**0.6 * (power.sum(-1) - own + 0.05)).mean(0)
    want[2, 1] = 1
    assert got[1, 0] == 1
    np.testing.assert_allclose(got, want, atol=0.01)


def test_samples_must_be_a_count():
    with pytest.raises(ValueError, match="samples must be a positive integer"):
        oj.simulate_outage(None, [[1]], [[1]], sinr_db=0, noise_power=1, samples=1e4)

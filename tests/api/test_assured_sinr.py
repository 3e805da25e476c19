import jax
import numpy as np
import pytest
from support import SHAPE, awkward_problem, covariance_of, factor_for, gaussian, true_outage

import offsetjax as oj
from offsetjax import reference

LINK = {"outage": 0.1, "noise_power": 0.05, "error_variance": 0.01}


def assured(h, w, **given):
    values = {name: np.broadcast_to(x, h.shape[:-1]) for name, x in (LINK | given).items()}
    return np.asarray(oj.assured_sinr(h, w, **values))


@pytest.fixture
def link(rng):
    h = gaussian(rng, dtype=np.complex64)
    return h, (np.linalg.pinv(h) + 0.05 * gaussian(rng, h.mT.shape)).astype(h.dtype)


@pytest.mark.parametrize("variance", [1e-3, 0.03, 1.0])
def test_the_outage_there_is_the_one_asked_for(link, variance):
    outage = np.geomspace(1e-4, 0.5, SHAPE[0])[:, None]
    sinr = assured(*link, outage=outage, error_variance=variance)
    seen = true_outage(*link, sinr, noise_power=0.05, error_variance=variance)
    np.testing.assert_allclose(seen / outage, 1, atol=0.01)


def test_it_is_a_quantile_of_the_sampled_sinr(rng, link):
    h, w = (x[:3] for x in link)
    sampled = reference.sinr(h + 0.1 * gaussian(rng, (40_000, *h.shape)), w, noise_power=0.05)
    np.testing.assert_allclose((sampled < assured(*link)[:3]).mean(0), 0.1, atol=0.006)
    np.testing.assert_allclose(assured(*link)[:3], reference.assured_sinr(h, w, **LINK), rtol=1e-3)


def test_a_perfect_estimate_gets_its_sinr_and_never_more(link):
    ratio = assured(*link, error_variance=0.0) / reference.sinr(*link, noise_power=0.05)
    assert ratio.min() > 1 - 1e-4 and ratio.max() <= 1


def test_a_lone_user_at_a_high_snr(link):
    h, w = link[0], link[1] * (np.arange(4) == 0)
    sinr = assured(h, w, outage=0.01, noise_power=1e-7)[:2]
    want = reference.assured_sinr(h[:2], w[:2], **LINK | {"outage": 0.01, "noise_power": 1e-7})
    np.testing.assert_allclose(sinr, want, rtol=1e-3)


def test_beams_of_very_unlike_power(link):
    h, w = link[0], link[1] * np.array([1e-4, 1, 1e-2, 1], np.float32)
    seen = true_outage(h, w, assured(h, w, outage=1e-3), noise_power=0.05, error_variance=0.01)
    np.testing.assert_allclose(seen, 1e-3, rtol=0.01)


def test_no_beam_and_bad_input_get_zero_and_touch_nobody_else(link):
    h, w = (x.copy() for x in link)
    w[0, :, 1], h[1, 2, 0], w[2], h[3] = 0, np.nan, 0, 0
    sinr = assured(h, w)
    assert sinr[0, 1] == sinr[1, 2] == 0 and not sinr[2].any() and np.isfinite(sinr).all()
    assert (sinr > 0).sum() == sinr.size - 6  # a zero estimate is still reached through its error
    np.testing.assert_allclose(sinr[4:], assured(*link)[4:], rtol=1e-4)
    with pytest.raises(ValueError, match=r"outage must be a probability in \(0, 0.5\]"):
        assured(h, w, outage=0.6)


def test_rounding_never_raises_the_outage(rng):
    for _ in range(4):
        h, link = awkward_problem(rng, SHAPE, np.complex64)
        del link["sinr_db"]
        w = np.linalg.pinv(h.astype(complex)) * np.sqrt(link["noise_power"])[..., None] * 10
        w = w.astype(h.dtype)
        sinr = assured(h, w, outage=0.01, **link)
        assert (sinr > 0).mean() > 0.95
        assert np.nanmax(true_outage(h, w, sinr, **link)) < 0.0102


@pytest.mark.slow
def test_every_form_of_the_error_and_the_derivative(rng, double):
    h = gaussian(rng, (2, 3, 5))
    w, factor, link = np.linalg.pinv(h), factor_for(rng, h), {"outage": 0.05, "noise_power": 0.1}
    errors = [
        {"error_factor": factor, "error_nmse_db": -20},
        {"error_covariance": covariance_of(factor)},
    ]
    for error in errors:
        want = reference.assured_sinr(h, w, **link, **error)
        np.testing.assert_allclose(oj.assured_sinr(h, w, **link, **error), want, rtol=1e-4)

    @jax.jit
    def moved(t):
        return oj.assured_sinr(
            h * (1 + 1j * t), w + t, outage=0.05 + t, noise_power=0.1 + t, error_factor=factor + t
        )

    want = (moved(1e-5) - moved(-1e-5)) / 2e-5
    np.testing.assert_allclose(jax.jacfwd(moved)(0.0), want, rtol=1e-3)

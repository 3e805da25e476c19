"""The reference's true outage, against closed forms and Monte Carlo."""

import numpy as np
import pytest
import scipy.stats

from offsetjax import reference

pytestmark = pytest.mark.filterwarnings("error")

LINK = {"sinr_db": 3.0, "noise_power": 0.1}


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize("noncentrality", [0, 0.1, 3, 40, 3e3, 1e5])
def test_one_user_follows_the_noncentral_chi_square(noncentrality):
    wanted = np.array([1e-12, 1e-9, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-8])
    law = scipy.stats.ncx2(2, 2 * noncentrality) if noncentrality else scipy.stats.chi2(2)
    noise = law.ppf(wanted) / 2
    h = np.tile([np.sqrt(noncentrality), 0], (len(wanted), 1, 1))
    got = reference.outage_probability(
        h, [[1j], [0]], sinr_db=0, noise_power=noise[:, None], error_variance=1
    )[:, 0]
    np.testing.assert_allclose(got, law.cdf(2 * noise), rtol=1e-6)
    np.testing.assert_allclose(1 - got, law.sf(2 * noise), rtol=1e-6)


@pytest.mark.parametrize("power", [0.5, 10, 1e6, 1e12])
def test_orthogonal_beams_without_an_estimate_give_a_ratio_of_exponentials(power):
    w = np.diag(np.sqrt([power, 1]))
    link = {"sinr_db": 0, "noise_power": 0.3, "error_variance": 1}
    got = reference.outage_probability(np.zeros((2, 2)), w, **link)
    assert got[0] == pytest.approx(-np.expm1(-0.3 / power - np.log1p(1 / power)), 1e-6, 0)


def test_an_error_that_only_the_interferer_passes():
    link = {"sinr_db": 0, "noise_power": 1, "error_covariance": np.diag([0, 0.5])}
    got = reference.outage_probability([[3, 1], [0, 1]], np.eye(2), **link)
    assert got[0] == pytest.approx(scipy.stats.ncx2.sf(8 / 0.25, 2, 1 / 0.25), 1e-6)


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("dependent", [False, True])
def test_monte_carlo_agrees_for_any_covariance(rank, dependent):
    h, root = normal(0, 3, 4), 0.25 * normal(1, 3, rank, 4)
    w = np.linalg.pinv(h) * [1, 0.6, 0.45]
    if dependent:
        w[:, 2] = 0.4 * w[:, 0] + 0.3j * w[:, 1]
    got = reference.outage_probability(h, w, **LINK, error_covariance=root.conj().mT @ root)
    errors = np.einsum("skr,krn->skn", normal(2, 100_000, 3, rank), root)
    missed = reference.sinr(h + errors, w, noise_power=0.1) < 10**0.3
    assert ((got > 0.02) & (got < 0.98)).any()
    assert (abs(got - missed.mean(0)) <= 4 * np.sqrt(got * (1 - got) / len(missed)) + 1e-5).all()


def test_units_and_the_form_of_the_error_make_no_difference():
    h = normal(0, 3, 4)
    p = reference.precode(h, **LINK, error_nmse_db=-20, offset=2)
    wanted = reference.outage_probability(h, p, **LINK, error_nmse_db=-20)
    variance = 1e-182 * np.mean(abs(h) ** 2, axis=1)
    small = {"h": 1e-90 * h, "w": 1e20 * p.w, "sinr_db": 3, "noise_power": 1e-141}
    covariance = variance[:, None, None] * np.eye(4)
    for error in ({"error_variance": variance}, {"error_covariance": covariance}):
        np.testing.assert_allclose(reference.outage_probability(**small, **error), wanted, 1e-8)


def test_certain_outcomes():
    h, w = np.tile(np.eye(3), (3, 1, 1)), np.tile(np.diag([1, 0.1, 0]), (3, 1, 1))
    h[1, 0, 2], w[2, 1, 1] = np.nan, np.inf
    for variance in (0, 1e-30):
        got = reference.outage_probability(h, w, **LINK, error_variance=variance)
        assert got.tolist() == [[0, 1, 1], [1, 1, 1], [1, 1, 1]]

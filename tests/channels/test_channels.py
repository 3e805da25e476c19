import jax
import numpy as np
import pytest
import scipy.stats

import offsetjax as oj


def test_rayleigh_entries_are_circular_with_the_given_gain(dtype):
    h = oj.channels.rayleigh(jax.random.key(0), (5000, 2, 8), gain=[1, 1e-6], dtype=dtype)
    assert h.dtype == dtype
    np.testing.assert_allclose(np.mean(np.abs(h) ** 2, axis=(0, 2)), [1, 1e-6], rtol=0.02)
    assert abs(np.mean(np.square(h[:, 0]))) < 0.02


def test_a_shape_needs_users_and_antennas():
    with pytest.raises(ValueError, match="shape must be"):
        oj.channels.rayleigh(jax.random.key(0), (8,))


KEY, OTHER = jax.random.split(jax.random.key(0))
SHAPE, GAIN = (20_000, 2, 4), np.array([1, 1e-12])


def covariance_of(a, b):
    return np.einsum("bkm,bkn->kmn", np.conj(a), np.asarray(b, complex)) / len(a)


def test_exponential_correlation_has_the_stated_entries(dtype):
    got = oj.channels.exponential_correlation(3, [0, 0.5], phase=np.pi / 2, dtype=dtype)
    assert got.dtype == dtype
    expected = [np.eye(3), [[1, -0.5j, -0.25], [0.5j, 1, -0.5j], [-0.25, 0.5j, 1]]]
    np.testing.assert_allclose(got, expected, atol=1e-6)


def test_draws_have_the_covariance_of_the_conjugated_row_even_if_singular(dtype):
    unit = np.asarray(oj.channels.exponential_correlation(4, [0.7, 1], phase=1, dtype=dtype))
    covariance = unit * GAIN[:, None, None]
    h = oj.channels.correlated(KEY, SHAPE, covariance=covariance, dtype=dtype)
    error = oj.channels.add_error(OTHER, h, error_covariance=covariance) - h
    for drawn in (h, error):
        assert drawn.dtype == dtype
        seen = covariance_of(drawn, drawn) / GAIN[:, None, None]
        np.testing.assert_allclose(seen, unit, atol=0.03)


def test_the_cell_spreads_users_evenly_and_shadows_them(dtype):
    _, plain = oj.channels.cell(KEY, SHAPE, shadowing_db=0, dtype=dtype)
    area = (np.ravel(plain) ** (-1 / 3.52) / 3200) ** 2
    assert scipy.stats.kstest(area, "uniform").pvalue > 1e-3
    h, gain = oj.channels.cell(KEY, SHAPE, dtype=dtype)
    assert (h.dtype, gain.dtype) == (dtype, h.real.dtype)
    assert scipy.stats.kstest(10 * np.log10(np.ravel(gain / plain)) / 8, "norm").pvalue > 1e-3
    assert scipy.stats.kstest(np.ravel(abs(h) ** 2 / gain[..., None]), "expon").pvalue > 1e-3
    ring = {"radius": 20, "min_distance": 10, "path_loss_exponent": 1, "shadowing_db": 0}
    distance = 1 / oj.channels.cell(KEY, SHAPE, **ring, dtype=dtype)[1]
    np.testing.assert_allclose([distance.min(), distance.max()], [10, 20], rtol=1e-3)


def test_strong_users_could_reach_their_target_alone():
    h = np.array([[1, 1j], [1, 0.9], [0, 0], [np.nan, 0]], "complex64") * 1e-7
    mask = oj.channels.strong_users(h, sinr_db=3, noise_power=1e-12)
    assert mask.tolist() == [True, False, False, True]


@pytest.mark.parametrize("error", [{"error_variance": 0.1 * GAIN}, {"error_nmse_db": -10}])
def test_the_error_is_white_and_independent_of_the_estimate(dtype, error):
    h = oj.channels.rayleigh(KEY, SHAPE, gain=GAIN, dtype=dtype)
    known, variance = jax.jit(lambda h: oj.channels.estimate(OTHER, h, gain=GAIN, **error))(h)
    assert known.dtype == dtype
    np.testing.assert_allclose(variance, np.broadcast_to(0.1 * GAIN, SHAPE[:-1]), rtol=1e-5)
    missed, known = (np.asarray(x) / np.sqrt(GAIN)[:, None] for x in (h - known, known))
    np.testing.assert_allclose(covariance_of(missed, missed), [0.1 * np.eye(4)] * 2, atol=0.003)
    np.testing.assert_allclose(covariance_of(known, missed), 0, atol=0.01)


def test_an_estimate_ranges_from_perfect_to_blank():
    h = oj.channels.rayleigh(KEY, SHAPE, gain=GAIN)
    known, _ = oj.channels.estimate(OTHER, h, gain=GAIN, error_nmse_db=[-np.inf, 0])
    np.testing.assert_array_equal(known, np.asarray(h) * np.array([[1], [0]]))


@pytest.mark.parametrize("error", [{"error_variance": 0.1 * GAIN}, {"error_nmse_db": -10}])
def test_added_errors_have_the_given_variance(error):
    h = (np.ones(SHAPE) * np.sqrt(GAIN)[:, None]).astype("complex64")
    added = oj.channels.add_error(KEY, h, **error) - h
    np.testing.assert_allclose(np.mean(np.abs(added) ** 2, axis=(0, 2)), 0.1 * GAIN, rtol=0.02)


@pytest.mark.parametrize(
    ("name", "first", "given", "message"),
    [
        ("cell", SHAPE, {"radius": 0.5}, "min_distance must not exceed radius"),
        ("cell", SHAPE, {"shadowing_db": -1}, "shadowing_db must be"),
        ("correlated", SHAPE, {"covariance": -np.eye(4)}, "^covariance must be Hermitian"),
        ("correlated", SHAPE, {"covariance": np.eye(3)}, "^covariance must broadcast"),
        ("estimate", np.eye(2, dtype="f"), {"gain": 1, "error_variance": 2}, "at most gain"),
        ("estimate", np.eye(2, dtype="f"), {"gain": 1, "error_nmse_db": 1}, "at most 0"),
        ("add_error", np.eye(2, dtype="f"), {}, "exactly one"),
    ],
)
def test_bad_arguments_are_named(name, first, given, message):
    with pytest.raises(ValueError, match=message):
        getattr(oj.channels, name)(KEY, first, **given)

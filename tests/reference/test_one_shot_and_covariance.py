"""Algorithm 1 against a conic solver, and general covariances against Monte Carlo."""

import numpy as np
import pytest
import scipy.linalg

from offsetjax import Status, conic, reference

LINK = {"sinr_db": 6.0, "noise_power": 0.01, "offset": 2.0}
TARGET = 10**0.6


def rayleigh(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def forms(w):
    beams = np.einsum("ak,bk->kab", w, w.conj())
    return (1 + 1 / TARGET) * beams - beams.sum(0)


def test_one_shot_is_near_the_optimum_and_beats_constant_offset():
    h, v = rayleigh(3, 4, seed=1), np.array([0.002, 0.004, 0.008])
    plain = reference.precode(h, **LINK, error_variance=v)
    p = reference.precode(h, **LINK, error_variance=v, directions="one_shot")

    # An interior-point solver's answer, unlike a local search's, is the same on every machine.
    relaxed = conic.relaxation(h, **LINK, error_variance=v)
    assert relaxed.rank_one_share.min() > 0.9999
    best = relaxed.power.sum()
    optimal = reference.precode(h, **LINK, error_variance=v, directions="optimal")
    assert optimal.power.sum() == pytest.approx(best, rel=1e-6)
    assert 0 < p.power.sum() - best < 0.2 * (plain.power.sum() - best)


def test_one_shot_ignores_a_users_phase_and_units():
    h, v = rayleigh(3, 4, seed=1), np.array([0.002, 0.004, 0.008])
    scale = np.array([1e-6j, 3 * np.exp(1j), -1])
    p = reference.precode(h, **LINK, error_variance=v, directions="one_shot")
    link = LINK | {"noise_power": 0.01 * abs(scale) ** 2, "error_variance": v * abs(scale) ** 2}
    scaled = reference.precode(scale[:, None] * h, **link, directions="one_shot")
    assert p.status == Status.OK
    np.testing.assert_allclose(scaled.power, p.power, rtol=1e-8)


def test_one_shot_without_error_is_constant_offset():
    h = rayleigh(3, 4)
    p = reference.precode(h, **LINK, error_variance=0, directions="one_shot")
    np.testing.assert_allclose(p.w, reference.precode(h, **LINK, error_variance=0).w, atol=1e-9)


def test_sampled_moments_meet_the_offset_where_the_printed_variance_does_not():
    h, roots = rayleigh(3, 6), 0.15 * rayleigh(3, 6, 1, seed=3)
    covariance = roots @ roots.conj().mT + 1e-4 * np.eye(6)
    p = reference.precode(h, **LINK, error_covariance=covariance)
    assert p.status == Status.OK
    printed_over_sampled = []
    for row, c, q in zip(h, covariance, forms(p.w), strict=True):
        root = scipy.linalg.sqrtm(c)
        true = row + rayleigh(200_000, 6, seed=4) @ root
        margin = np.sum(true @ q * true.conj(), axis=1).real - 0.01
        assert margin.mean() / margin.std() == pytest.approx(2, rel=0.01)
        printed = 2 * row @ root @ q @ q @ root @ row.conj() + np.trace(q @ c @ q @ c)
        printed_over_sampled.append(printed.real / margin.var())
    assert abs(np.log(printed_over_sampled)).max() > 0.2


@pytest.mark.parametrize("loading", ["full", "simplified"])
def test_a_scaled_identity_is_the_isotropic_error(loading):
    h = rayleigh(2, 3, 8)
    options = {"loading": loading, "directions": "constant_offset"}
    p = reference.precode(h, **LINK, error_covariance=0.01 * np.eye(8), **options)
    wanted = reference.precode(h, **LINK, error_variance=0.01, **options)
    assert p.ok.all()
    np.testing.assert_allclose(p.w, wanted.w, atol=1e-10)


def test_a_covariance_with_nan_spoils_only_its_own_realization():
    covariance = np.tile(0.01 * np.eye(8), (2, 3, 1, 1))
    covariance[0, 1, 2, 2] = np.nan
    p = reference.precode(rayleigh(2, 3, 8), **LINK, error_covariance=covariance)
    assert p.status.tolist() == [Status.INVALID_INPUT, Status.OK]


def test_one_shot_refuses_a_covariance():
    with pytest.raises(ValueError, match="not supported with error_covariance"):
        reference.precode(rayleigh(3, 4), **LINK, error_covariance=np.eye(4), directions="one_shot")

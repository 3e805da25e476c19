"""The reference against closed forms, sampled moments and conditions for optimality."""

import numpy as np
import pytest

from offsetjax import Status, conic, reference

RULES = ["constant_offset", "hardening", "zf", "rzf", "mrt"]
SINR_DB = np.array([3.0, 6.0, 4.0])
TARGET = 10 ** (SINR_DB / 10)
NOISE = np.array([0.01, 0.03, 0.02])
VARIANCE = np.array([0.01, 0.005, 0.02])
OFFSET = np.array([2.0, 1.5, 2.5])
ROBUST = {"sinr_db": SINR_DB, "noise_power": NOISE, "error_variance": VARIANCE, "offset": OFFSET}
PERFECT = ROBUST | {"error_variance": 0.0}


def rayleigh(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)


@pytest.mark.parametrize("loading", ["full", "simplified"])
@pytest.mark.parametrize("rule", RULES)
def test_one_user_has_a_closed_form(rule, loading):
    h = rayleigh(1, 5)
    gain, v = np.sum(abs(h) ** 2), 0.05
    power = 10 * 0.1 / (gain + v - 2 * np.sqrt(2 * v * gain + v**2))
    problem = {"sinr_db": 10, "noise_power": 0.1, "error_variance": v, "offset": 2}
    p = reference.precode(h, **problem, directions=rule, loading=loading)
    np.testing.assert_allclose(p.w, np.sqrt(power) * unit(h.conj().T), rtol=1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_orthogonal_users_have_a_closed_form(rule):
    h, v = 3 * np.linalg.qr(rayleigh(6, 3)).Q.T, 0.02
    mean = (9 + v) / 10 - 2 * v
    deviation = np.sqrt((2 * v * 9 + v**2) / 100 + 2 * v**2)
    p = reference.precode(h, sinr_db=10, noise_power=1, error_variance=v, offset=2, directions=rule)
    np.testing.assert_allclose(p.power, 1 / (mean - 2 * deviation), rtol=1e-9)


@pytest.mark.parametrize(("fraction", "status"), [(0.99, Status.OK), (1.01, Status.INFEASIBLE)])
def test_feasibility_ends_at_the_closed_form_offset(fraction, status):
    largest = (4 + 0.5) / np.sqrt(2 * 0.5 * 4 + 0.5**2)
    p = reference.precode(
        np.ones((1, 4)), sinr_db=0, noise_power=1, error_variance=0.5, offset=fraction * largest
    )
    assert p.status == status


@pytest.mark.parametrize("rule", RULES)
def test_perfect_estimates_meet_the_targets_exactly(rule):
    h = rayleigh(3, 32)
    p = reference.precode(h, **PERFECT, directions=rule)
    np.testing.assert_allclose(reference.sinr(h, p.w, noise_power=NOISE), TARGET, rtol=1e-9)
    np.testing.assert_allclose(np.angle(np.diagonal(h @ p.w)), 0, atol=1e-12)


def test_sampled_margins_have_the_designed_offset():
    h = rayleigh(3, 4, seed=3)
    true = h + np.sqrt(VARIANCE)[:, None] * rayleigh(200_000, 3, 4, seed=1)

    def sampled_offset(loading):
        received = abs(true @ reference.precode(h, **ROBUST, loading=loading).w) ** 2
        margin = np.einsum("nkk->nk", received) * (1 + 1 / TARGET) - received.sum(-1) - NOISE
        return margin.mean(0) / margin.std(0)

    np.testing.assert_allclose(sampled_offset("full"), OFFSET, rtol=0.007)
    assert not np.allclose(sampled_offset("simplified"), OFFSET, rtol=0.007)


def test_simplified_loading_is_exact_for_orthogonal_beams():
    h = rayleigh(3, 32)
    beams = np.linalg.qr(h.conj().T).Q
    full = reference.precode(h, **ROBUST, directions=beams)
    simplified = reference.precode(h, **ROBUST, directions=beams, loading="simplified")
    assert full.ok
    np.testing.assert_allclose(simplified.power, full.power, rtol=1e-9)


def test_no_powers_that_meet_the_constraints_cost_less():
    h = rayleigh(3, 4, seed=3)
    p = reference.precode(h, **ROBUST)

    best = conic.load(h, directions=p.w, **ROBUST)
    np.testing.assert_allclose(p.power, best.power, rtol=1e-5)


def test_constant_offset_closes_the_duality_gap_for_perfect_estimates():
    h = rayleigh(3, 4)
    p = reference.precode(h, **PERFECT)
    weights = np.diag(1 + 1 / TARGET) - 1
    multipliers = np.linalg.solve((weights * abs(h @ unit(p.w)) ** 2).T, np.ones(3))
    assert (multipliers > 0).all()
    np.testing.assert_allclose(multipliers @ NOISE, p.power.sum(), rtol=1e-9)
    for k in range(3):
        hessian = np.eye(4) - h.conj().T @ np.diag(weights[k] * multipliers) @ h
        assert np.linalg.eigvalsh(hessian)[0] > -1e-9
        np.testing.assert_allclose(hessian @ p.w[:, k], 0, atol=1e-9)


@pytest.mark.parametrize(("rule", "regularization"), [("zf", 0), ("rzf", 1)])
def test_inverses_match_their_users_by_users_form(rule, regularization):
    h = rayleigh(3, 8) * [[1], [5], [2]]
    gram = h @ h.conj().T
    inverse = np.linalg.inv(gram + regularization * np.diag(gram.diagonal() / TARGET))
    p = reference.precode(h, **ROBUST, directions=rule)
    np.testing.assert_allclose(unit(p.w), unit(h.conj().T @ inverse), atol=1e-12)


def test_hardening_takes_the_one_eigenvector_with_a_positive_eigenvalue():
    h = rayleigh(3, 8)
    u = unit(reference.precode(h, **ROBUST, directions="hardening").w)
    multipliers = TARGET / np.sum(abs(h) ** 2, axis=1)
    for k, weights in enumerate(np.diag(1 + 1 / TARGET) - 1):
        image = h.conj().T @ (weights * multipliers * (h @ u[:, k]))
        np.testing.assert_allclose(image / np.linalg.norm(image), u[:, k], atol=1e-12)


@pytest.mark.parametrize("rule", RULES)
def test_units_do_not_matter(rule):
    h, gain, power_unit = rayleigh(3, 32), np.array([1e-90, 1.0, 1e6]), 1e-100
    scaled = {"noise_power": NOISE * gain**2 * power_unit, "error_variance": VARIANCE * gain**2}
    p = reference.precode(h * gain[:, None], **ROBUST | scaled, directions=rule)
    assert p.ok
    expected = reference.precode(h, **ROBUST, directions=rule).w
    np.testing.assert_allclose(p.w / np.sqrt(power_unit), expected, rtol=1e-8)


@pytest.mark.parametrize(("model", "offset"), [("gaussian", 1.2815515655446), ("cantelli", 3.0)])
def test_outage_and_nmse_are_offset_and_variance_by_other_names(model, offset):
    h, common = rayleigh(3, 8), {"sinr_db": 6, "noise_power": 1}
    p = reference.precode(h, **common, error_nmse_db=-20, outage=0.1, outage_model=model)
    variance = np.mean(abs(h) ** 2, axis=1) / 100
    q = reference.precode(h, **common, error_variance=variance, offset=offset)
    np.testing.assert_allclose(p.offset, offset)
    np.testing.assert_allclose(p.w, q.w, rtol=1e-9)


def test_sinr_of_a_worked_example():
    h, w = [[1, 1j], [0, 2]], [[1, 1], [-1j, 0]]
    np.testing.assert_allclose(reference.sinr(h, w, noise_power=[3, 1]), [1, 0])

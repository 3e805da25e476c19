import jax
import numpy as np
import pytest
from support import DEFAULTS, SHAPE, covariance_of, gaussian, per_user, precode

import offsetjax as oj
from offsetjax import reference

LINK = {"sinr_db": 6.0, "noise_power": 0.05}


def factors(rng, shape=(4,)):
    """F with covariance F^H F, of rank two, so far from isotropic."""
    return 0.08 * gaussian(rng, (*shape, 2, 8))


@pytest.mark.parametrize(("loading", "shape"), [("full", (4,)), ("simplified", SHAPE[:2])])
def test_loading_matches_the_reference_at_any_scale(rng, dtype, loading, shape):
    h, covariance = gaussian(rng, dtype=dtype) * 1e-10, covariance_of(factors(rng, shape)) * 1e-20
    values = {"error_variance": None, "noise_power": 5e-22, "loading": loading}
    values["directions"] = "constant_offset"
    got = precode(h, error_covariance=covariance, **values)
    first = np.broadcast_to(covariance, (*SHAPE, 8))[:16]
    want = reference.precode(h[:16], **per_user(h[:16], error_covariance=first, **values))
    assert want.ok.sum() > 8
    np.testing.assert_array_equal(got.status[:16], want.status)
    np.testing.assert_allclose(got.power[:16], want.power, rtol=2e-3)


def test_the_offset_and_the_simulated_outage_match_monte_carlo(rng):
    h, factor = gaussian(rng, dtype=np.complex64), factors(rng)
    covariance = covariance_of(factor)
    given = {"error_covariance": covariance, "directions": "constant_offset"}
    w = precode(h, error_variance=None, **given, offset=1.5).w[0]
    errors = np.einsum("skr,krn->skn", gaussian(rng, (200_000, 4, 2)), factor)
    power = abs((h[0] + errors) @ w) ** 2
    own = np.einsum("skk->sk", power)
    constraint = own / 10**0.6 - (power.sum(-1) - own) - 0.05
    np.testing.assert_allclose(constraint.mean(0) / constraint.std(0), 1.5, rtol=0.01)
    simulated = oj.simulate_outage(
        jax.random.key(0), h[0], w, **LINK, error_covariance=covariance, samples=100_000
    )
    np.testing.assert_allclose(simulated, (constraint < 0).mean(0), atol=0.004)


@pytest.mark.slow
def test_a_multiple_of_the_identity_is_a_variance_under_a_budget(rng):
    h, values = gaussian(rng, dtype=np.complex64), {"total_power": 0.2, "min_offset": 2, **LINK}
    values["directions"] = "constant_offset"
    got = oj.precode_within_budget(h, **values, error_covariance=0.01 * np.eye(8))
    want = oj.precode_within_budget(h, **values, error_variance=0.01)
    assert {oj.Status.OK, oj.Status.PARTIAL} == set(want.status.tolist())
    np.testing.assert_allclose(got.offset, want.offset, rtol=1e-3)


def test_a_shared_covariance_is_not_copied_even_under_vmap():
    def design(h, covariance):
        return oj.precode(h, **LINK, offset=2, error_covariance=covariance).w

    shapes = [jax.ShapeDtypeStruct(shape, "complex64") for shape in [(7, 3, 11), (3, 11, 11)]]
    text = jax.jit(jax.vmap(design, (0, None))).lower(*shapes).as_text()
    assert "3x11x11" in text
    assert "7x3x11x11" not in text


def test_a_traced_matrix_that_is_no_covariance_is_invalid_input(rng):
    h, covariance = gaussian(rng, (4, 4, 8), np.complex64), covariance_of(factors(rng, (4, 4)))
    covariance[0, 0] *= -1
    covariance[1, 1, 0, 0] = np.nan
    covariance[2, 2, 0, 1] += 0.1
    h, covariance = np.concatenate([h[:1], h]), np.concatenate([covariance[:1], covariance])
    h[0], covariance[0] = (
        np.eye(4, 8),
        0.01 * (1.9 * np.eye(8) - 0.9),
    )  # every 2 x 2 minor is positive
    got = jax.jit(lambda c: oj.precode(h, **LINK, offset=1, error_covariance=c))(covariance)
    assert got.status.tolist() == [oj.Status.INVALID_INPUT] * 4 + [oj.Status.OK]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"error_covariance": np.eye(4)}, "error_covariance must broadcast"),
        ({"error_covariance": np.tri(8)}, "Hermitian"),
        ({"error_covariance": 1 - np.eye(8)}, "semidefinite"),
        ({"error_covariance": np.eye(8), "directions": "one_shot"}, "not supported.*'rzf'"),
    ],
)
def test_bad_covariances_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        oj.precode(np.ones((4, 8), "f"), **{**DEFAULTS, "error_variance": None, **change})

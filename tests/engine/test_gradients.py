import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import DEFAULTS, directional_derivative, gaussian, slow

import offsetjax as oj


def precode(h, **given):
    return oj.precode(h, **given, active=np.ones((96, 4), bool))


def troubled_batch(rng, dtype=complex):
    h = gaussian(rng, dtype=dtype)
    h[0, 0, 0], h[1, 2], h[2, 0], h[3] = np.nan, 0, h[2, 1], 0
    h[4] = np.eye(4, 8)
    return h


def assert_gradients(rng, design, point, rtol=1e-4, step=1e-6):
    """Compare each input's gradient with central differences, realization by realization."""
    probe = gaussian(rng, (96, 8, 4))

    def loss(result):
        offset = jnp.minimum(result.offset, 100)
        return (result.w * probe).real.sum((1, 2)) + (result.power + offset).sum(1)

    gradient = jax.jit(jax.grad(lambda point: loss(design(**point)).sum()))(point)
    for name, value in point.items():
        assert np.isfinite(gradient[name]).all()
        assert not gradient[name][np.array([0, 3])].any()
        along = gaussian(rng, value.shape) if np.iscomplexobj(value) else rng.random(value.shape)
        along = along * (value != 0)
        along[2] = 0
        want = directional_derivative(
            lambda x, name=name: loss(design(**{**point, name: x})), value, along, step
        )
        got = (gradient[name] * along).real.reshape(96, -1).sum(1)
        assert np.abs(want).max() > 0.01
        np.testing.assert_allclose(got, want, rtol=rtol, atol=rtol / 10, err_msg=name)


def troubled_point(rng):
    point = {name: np.full((96, 4), value) for name, value in DEFAULTS.items()}
    point["error_variance"][5] = 0
    return {"h": troubled_batch(rng), **point}


@pytest.mark.parametrize(
    "directions", ["constant_offset", *slow("hardening", "zf", "one_shot", "optimal")]
)
def test_gradients_match_finite_differences(rng, double, directions):
    assert_gradients(rng, functools.partial(precode, directions=directions), troubled_point(rng))


@pytest.mark.slow
def test_gradients_of_the_exact_loading(rng, double):
    point = troubled_point(rng) | {"outage": np.full((96, 4), 0.01)}
    del point["offset"]
    # The search ends within 1e-8, and a shorter step would magnify that past the tolerance.
    design = functools.partial(precode, outage_model="exact")
    assert_gradients(rng, design, point, rtol=2e-3, step=1e-5)


@pytest.mark.slow
def test_gradients_with_supplied_directions_and_a_covariance(rng, double):
    point = troubled_point(rng)
    point["directions"] = np.linalg.pinv(np.nan_to_num(point["h"])) + 0.01 * gaussian(rng, (8, 4))
    point["factor"] = 0.05 * gaussian(rng, (96, 4, 3, 8))
    del point["error_variance"]

    def design(factor, **rest):
        return oj.precode(**rest, error_covariance=factor.conj().swapaxes(2, 3) @ factor)

    assert_gradients(rng, design, point)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["fair", "average"])
def test_gradients_under_a_budget_that_drops_users_and_saves_power(rng, double, objective):
    point = troubled_point(rng) | {"total_power": np.geomspace(3, 0.05, 96)}
    point["max_offset"] = np.full(96, 4.0)
    del point["offset"]
    design = functools.partial(oj.precode_within_budget, min_offset=2.0, objective=objective)
    result = design(**point)
    assert (result.status == oj.Status.PARTIAL).sum() > 10
    assert (result.offset == 4).sum() > 10
    assert_gradients(rng, design, point, rtol=1e-4 if objective == "fair" else 1e-2)


def test_single_precision_gradients_of_tiny_channels_under_vmap(rng):
    h, scale = troubled_batch(rng, np.complex64), 1e-10

    def power(h):
        values = {"sinr_db": 6, "noise_power": 0.05 * scale**2, "error_nmse_db": -20}
        return oj.precode(h, **values, outage=0.01).power.sum()

    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(power)))(h * np.float32(scale))
    assert np.isfinite(gradient).all()
    # With a relative error the power is homogeneous of degree -2 in h.
    got = (gradient * np.nan_to_num(h) * scale).real.sum((1, 2))
    np.testing.assert_allclose(got, -2 * value, rtol=2e-3)


@pytest.mark.slow
def test_forward_and_second_derivatives(rng, double):
    h = gaussian(rng, (2, 4))

    def power(sinr_db):
        return oj.precode(h, **{**DEFAULTS, "sinr_db": sinr_db}, directions="rzf").power.sum()

    def slope(sinr_db):
        return jax.jvp(power, (sinr_db,), (jnp.ones(()),))[1]

    both = jax.jit(lambda sinr_db: jax.jvp(slope, (sinr_db,), (jnp.ones(()),)))
    want = directional_derivative(lambda x: both(x)[0], 6.0, 1.0, step=1e-4)
    assert both(6.0)[0] > 0
    assert both(6.0)[1] == pytest.approx(float(want), rel=1e-5)


@pytest.mark.slow
def test_a_derivative_runs_in_tiles():
    """Whole, it would hold tens of GB."""
    gradient = jax.grad(lambda h: oj.precode(h, **DEFAULTS, directions="one_shot").power.sum())
    program = jax.jit(gradient).lower(jax.ShapeDtypeStruct((2048, 32, 32), "complex64")).compile()
    assert program.memory_analysis().temp_size_in_bytes < 1e9


@pytest.mark.slow
def test_a_long_batch_has_the_gradient_of_its_parts(rng):
    """Some releases of jaxlib miscompute long sums of broadcast products."""
    h = gaussian(rng, (5000, 3, 6), np.complex64)
    link = {"sinr_db": 0.0, "noise_power": 0.1, "error_factor": 0.1 * h[0, :, None] ** 2}
    gradient = jax.grad(lambda h: oj.precode(h, **link, offset=2.0, directions="zf").power.sum())
    whole, part = np.asarray(gradient(h))[-50:], np.asarray(gradient(h[-50:]))
    np.testing.assert_allclose(whole, part, atol=1e-3 * abs(part).max())

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import DEFAULTS, directional_derivative, gaussian, precode

import offsetjax as oj


def troubled_batch(rng, dtype=complex):
    h = gaussian(rng, dtype=dtype)
    h[0, 0, 0], h[1, 2], h[2, 0], h[3] = np.nan, 0, h[2, 1], 0
    h[4] = np.eye(4, 8)
    return h


@pytest.mark.parametrize("directions", ["constant_offset", "hardening", "zf", "supplied"])
def test_gradients_match_finite_differences(rng, double, directions):
    h, probe = troubled_batch(rng), gaussian(rng, (96, 8, 4))
    point = {"h": h, **{name: np.full((96, 4), value) for name, value in DEFAULTS.items()}}
    point["error_variance"][5] = 0
    fixed = {"directions": directions}
    if directions == "supplied":
        point["directions"], fixed = np.linalg.pinv(np.nan_to_num(h)) + 0.01 * probe, {}

    def loss(result):
        return (result.w * probe).real.sum((1, 2)) + result.power.sum(1)

    gradient = jax.jit(jax.grad(lambda point: loss(oj.precode(**point, **fixed)).sum()))(point)
    for name, value in point.items():
        assert np.isfinite(gradient[name]).all()
        assert not gradient[name][np.array([0, 3])].any()
        along = gaussian(rng, value.shape) if np.iscomplexobj(value) else rng.random(value.shape)
        along = along * (value != 0)
        along[2] = 0
        want = directional_derivative(
            lambda x, name=name: loss(precode(**{**point, name: x}, **fixed)), value, along
        )
        got = (gradient[name] * along).real.reshape(96, -1).sum(1)
        np.testing.assert_allclose(got, want, rtol=1e-4, atol=1e-5, err_msg=name)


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

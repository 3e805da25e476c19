"""The engine beside the NumPy reference, which solves an Nt x Nt system on each tone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bands import BAND, arguments, assert_alike, planned
from support import covariance_of, directional_derivative, factor_for, gaussian, slow

import offsetjax as oj
from offsetjax import reference


def problem(rng, kind, dtype):
    shape = (3, 5, 7, 4) if kind == "crowded" else BAND
    h = gaussian(rng, shape) * 10 ** rng.uniform(-0.5, 0.5, (shape[0], 1, shape[2], 1))
    h = h.astype(dtype)
    given = {
        "total_power": np.geomspace(1, 3000, len(h)),
        "weights": rng.uniform(0.5, 2, shape[::2]),
        "block_error": 10 ** rng.uniform(-3, -0.5, shape[::2]),
        "noise_power": rng.uniform(0.5, 2, shape[:-1]),
        "error_variance": 10 ** rng.uniform(-4, -2, shape[:-1]),
    }
    if kind in ("factor", "crowded"):
        given["error_factor"] = factor_for(rng, h[:, :1] if kind == "factor" else h)
    if kind == "covariance":
        covariance = covariance_of(factor_for(rng, h[:, :1]), 0.001).astype(dtype)
        given |= {"error_variance": None, "error_covariance": covariance}
    if kind == "handsets":  # whose last group is short
        given |= {"receive_antennas": 2, "tone_group": 3, "subcarriers": 2400, "max_rate": [5, 99]}
        given |= {name: given[name][:, ::2] for name in ("weights", "block_error")}
    if kind == "limits":
        given["antenna_power"] = given["total_power"][:, None] * rng.uniform(0.05, 0.3, 8)
    return h, given


def test_single_precision_agrees(rng):
    h, given = problem(rng, "white", np.complex64)
    assert_alike(planned(h, **given), reference.precode_band(h, **arguments(h, **given)), 5e-3)


@pytest.mark.parametrize(
    "kind", ["crowded", *slow("white", "factor", "covariance", "limits", "handsets")]
)
def test_double_precision_agrees(rng, double, kind):
    h, given = problem(rng, kind, complex)
    assert_alike(planned(h, **given), reference.precode_band(h, **arguments(h, **given)), 1e-6)


@pytest.mark.slow
def test_a_forecast_agrees(double):
    h = oj.channels.multipath(jax.random.key(3), (2, 12, 24, 3, 8), speed=4.0, dtype=complex)
    h = np.asarray(oj.channels.add_error(jax.random.key(4), h, error_nmse_db=-20))
    link = {"total_power": 20.0, "noise_power": 1.0}
    found = jax.device_get(oj.precode_band(oj.predict(h), **link))
    assert found.served.any()
    assert_alike(found, reference.precode_band(reference.predict(h), **link), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "frame", [{}, {"receive_antennas": 2, "tone_group": 2, "subcarriers": 900}]
)
def test_the_beams_have_the_derivative_of_finite_differences(rng, double, frame):
    h, along = gaussian(rng, (2, 2, 3, 4, 4))
    h[0, :, 2] = along[0, :, 2] = 0

    @jax.jit
    def margins(h):
        plan = oj.precode_band(h, total_power=10.0, noise_power=1.0, error_nmse_db=-20.0, **frame)
        return jnp.where(plan.served, oj.block_margin(h, plan, noise_power=1.0), 0).sum()

    gradient = np.asarray(jax.grad(margins)(h))
    assert np.isfinite(gradient).all()
    expected = directional_derivative(margins, h, along)
    np.testing.assert_allclose((gradient * along).real.sum(), expected, rtol=1e-4)

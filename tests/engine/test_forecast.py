"""A forecast under JAX's transformations, on several devices, and over a long time."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from forecasts import NOISE, each_forecast, energy, missed, moving, sounded, stated
from support import COLLECTIVES, gaussian, mesh_of

import offsetjax as oj

pytestmark = pytest.mark.slow


def assert_alike(got, want):
    assert missed(got.h, np.asarray(want.h)).sum() < 1e-5 * energy(want.h).sum()
    np.testing.assert_allclose(stated(got), stated(want), rtol=0.02)


def test_a_series_at_once_under_vmap_is_its_updates(rng):
    soundings = sounded(rng, moving(), unlocked=True)
    got = jax.jit(jax.vmap(lambda x: oj.predict(x, sounding_noise=NOISE)))(soundings[:, :-1])
    want = each_forecast(soundings)[-1]
    chex.assert_trees_all_equal_shapes_and_dtypes(got, want)
    assert_alike(got, want)


def test_vmap_may_share_the_forecast(rng):
    soundings = sounded(rng, moving())[:2]
    forecast, later = (
        oj.predict(soundings[:, :16]),
        np.stack([soundings[:, 16], 1.1 * soundings[:, 16]]),
    )

    def planned(sounding, budget):
        return oj.precode_band(
            forecast.update(sounding).at(0.5), total_power=budget, noise_power=1.0
        ).power

    budgets = np.float32([1, 10])
    got = jax.jit(jax.vmap(planned))(later, budgets)
    want = np.stack([planned(*each) for each in zip(later, budgets, strict=True)])
    assert want.any(-1).all()
    np.testing.assert_allclose(got, want, rtol=0.02)


def test_ten_thousand_updates_do_not_drift():
    """With noise and without, locked and not, and for a user who stands still."""
    count, tones, antennas = 10_000, 8, 4
    speed, noise = np.float32([2, 2, 2, 0]), np.float32([0.01, 0, 0.01, 0])
    shape, rng = (count + 1, tones, 4, antennas), np.random.default_rng(1)
    h = np.asarray(oj.channels.multipath(jax.random.key(0), shape, speed=speed, bandwidth=1e6))
    soundings = h + np.sqrt(noise)[:, None] * gaussian(rng, shape, np.complex64)
    soundings[:, :, 2] *= np.exp(2j * np.pi * rng.random((count + 1, 1, 1))).astype(np.complex64)

    def step(forecast, sounding):
        return forecast.update(sounding), forecast.h

    def run(series):
        return jax.lax.scan(step, oj.predict(series[:2], sounding_noise=noise), series[2:])

    last, forecasts = jax.jit(run)(soundings)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(last))
    errors = missed(forecasts, h[2:]).mean(1) / antennas
    early, late = errors[100:2100].mean(0), errors[-2000:].mean(0)
    assert np.all(late < 1.5 * early + 1e-5) and late[3] < 1e-4
    assert np.all(late[:3] < missed(soundings[:-1], h[1:]).mean((0, 1))[:3] / antennas / 2)


def test_each_device_forecasts_its_own_part(rng):
    soundings = sounded(rng, moving(), unlocked=True)[:, :5]
    sharding = jax.NamedSharding(mesh_of((4,), ("x",)), jax.P("x"))
    first, *later = (
        jax.device_put(x, sharding) for x in (soundings[:, :2], *soundings.swapaxes(0, 1)[2:4])
    )
    got = oj.predict(first, sounding_noise=NOISE)
    update = jax.jit(oj.Forecast.update).lower(got, later[0]).compile()
    assert not COLLECTIVES.search(update.as_text())
    got = update(update(got, later[0]), later[1])
    plan = oj.precode_band(got, total_power=1.0, noise_power=1.0)
    for leaf in jax.tree.leaves((got, got.error, plan)):
        assert leaf.addressable_shards[0].data.shape[:1] in ((1,), ())
    assert_alike(got, each_forecast(soundings)[-1])


def test_an_empty_batch_and_a_long_one(rng):
    none = oj.predict(np.ones((0, 2, 4, 3, 2), np.complex64))
    assert none.update(none.h).error["error_factor"].shape == (0, 4, 3, 2, 2)
    few = gaussian(rng, (5, 1, 4, 1, 2), np.complex64) + 0.1 * gaussian(
        rng, (5, 6, 4, 1, 2), np.complex64
    )
    many = oj.predict(np.tile(few, (1000, 1, 1, 1, 1)))
    assert_alike(jax.tree.map(lambda x: x[-5:], many), oj.reference.predict(few))


@pytest.mark.release
def test_the_gradient_is_finite_and_that_of_finite_differences(rng, double):
    soundings = sounded(rng, moving(1.0).astype(complex), unlocked=True)[0, :6, :4, :, :3]
    soundings[:, :, 1], soundings[3, :, 2], soundings[:, 0, 2] = 0, np.nan, 0

    @jax.jit
    @jax.value_and_grad
    def size(x):
        forecast = oj.predict(x, sounding_noise=1e-4)
        held = forecast.at(0.2, hold=0.5)
        parts = (forecast.h, *forecast.error.values(), held.h, *held.error.values())
        return sum(jnp.vdot(part, part).real for part in parts)

    gradient = np.asarray(size(soundings)[1])
    change = 1e-6 * gaussian(rng, soundings.shape) * (soundings != 0)
    difference = (size(soundings + change)[0] - size(soundings - change)[0]) / 2
    assert np.isfinite(gradient).all()
    assert np.sum(gradient * change).real == pytest.approx(float(difference), rel=1e-2)

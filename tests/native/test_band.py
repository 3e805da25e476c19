"""The fused plan of a band beside pure JAX, which defines it, and beside the NumPy reference."""

import jax
import numpy as np
import pytest
from bands import arguments, assert_alike, margins, planned
from support import gaussian, slow

import offsetjax as oj
from offsetjax import reference
from offsetjax._native import library

pytestmark = pytest.mark.skipif(not library.available().usable, reason="the kernel was not built")


def problem(rng, shape, rank, groups, frame, dtype):
    """With a guard tone, a user who has no channel and one who is not active."""
    bands, tones, users, antennas = shape
    h = gaussian(rng, shape) * 10 ** rng.uniform(-0.7, 0.5, (bands, 1, users, 1))
    h[0, : tones // 3], h[-1, :, : users // 3] = 0, 0
    budget, each = np.geomspace(2, 2000, bands), (bands, users // frame.get("receive_antennas", 1))
    return h.astype(dtype), frame | {
        "total_power": budget,
        "weights": rng.uniform(0.5, 2, each),
        "active": np.arange(each[1]) != 3,
        "block_error": 10 ** rng.uniform(-3, -0.5, each),
        "margin_db": rng.uniform(-1, 1, each),
        "noise_power": rng.uniform(0.5, 2, shape[:-1]),
        "error_variance": 10 ** rng.uniform(-4, -2, shape[:-1]),
        "error_factor": 0.05 * gaussian(rng, (bands, 1, users, rank, antennas), dtype)
        if rank
        else None,
        "antenna_power": budget[:, None] * rng.uniform(0.5, 2, groups) / groups if groups else None,
        "antenna_group": antennas // groups if groups else None,
    }


@pytest.mark.parametrize(
    "case",
    [
        ((1, 35, 3, 17), 2, 0, {}),
        ((2, 37, 15, 7), 2, 0, {"receive_antennas": 3, "tone_group": 2, "subcarriers": 3264}),
        *slow(
            ((3, 7, 9, 3), 0, 3, {}),
            ((1, 19, 5, 33), 9, 11, {}),
            ((5, 1, 1, 1), 1, 0, {}),
            ((2, 17, 19, 20), 1, 0, {}),
            ((2, 23, 10, 9), 0, 3, {"receive_antennas": 5, "tone_group": 13, "max_layers": 5}),
            ((2, 11, 5, 6), 0, 0, {"subcarriers": 1100}),
        ),
    ],
)
def test_bands_of_odd_sizes_agree_with_the_reference(rng, build, dtype, case):
    h, given = problem(rng, *case, dtype)
    found = planned(h, **given)
    assert found.served.any()
    want = reference.precode_band(h, **arguments(h, **given))
    assert_alike(found, want, 1e-2 if dtype == np.complex64 else 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"antenna_power": 1.5}, {"receive_antennas": 2, "tone_group": 2, "subcarriers": 3000}],
)
def test_a_forecast_has_the_plan_of_pure_jax(monkeypatch, double, options):
    monkeypatch.setenv(library.SWITCH, library.available().usable[-1])
    speeds = np.linspace(1, 12, 10)
    h = oj.channels.multipath(
        jax.random.key(2), (3, 12, 36, 10, 8), speed=speeds, bandwidth=1e7, dtype=complex
    )
    forecast = oj.predict(oj.channels.add_error(jax.random.key(3), h, error_nmse_db=-20))
    link = {"total_power": np.array([1.0, 20, 400]), "noise_power": 1.0, **options}
    monkeypatch.setenv(library.SWITCH, "jax")
    want = jax.device_get(oj.precode_band(forecast, **link))
    assert want.served.any(1).all() and not want.served.all()
    for build in library.available().usable:
        monkeypatch.setenv(library.SWITCH, build)
        assert_alike(jax.device_get(oj.precode_band(forecast, **link)), want, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("receive", [1, 2])
@pytest.mark.parametrize("kernel", ["auto", "jax"])
def test_a_forecast_for_one_antenna_has_no_error_rows_and_is_planned(
    rng, monkeypatch, kernel, receive
):
    soundings = gaussian(rng, (1, 4, 2, 1), "c8") + 0.01 * gaussian(rng, (6, 4, 2, 1), "c8")
    forecast = oj.predict(soundings, sounding_noise=1e-4)
    monkeypatch.setenv(library.SWITCH, kernel)
    plan = oj.precode_band(forecast, total_power=100.0, noise_power=1.0, receive_antennas=receive)
    assert plan.ok and plan.layers.sum() == 1


def test_a_band_alone_has_the_plan_that_it_has_in_a_batch(rng, build):
    """Alone, its tones are shared among the threads."""
    h = gaussian(rng, (9, 70, 8, 64), np.complex64)
    link = {"total_power": 3.0, "noise_power": 1.0, "error_variance": 0.02}
    together, alone = (jax.device_get(oj.precode_band(x, **link)) for x in (h, h[-1:]))
    assert_alike(alone, jax.tree.map(lambda x: x[-1:], together), 1e-4)
    assert (margins(h, together) > 0).all()

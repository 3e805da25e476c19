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


def problem(rng, shape, rank, groups, dtype):
    """With a guard tone, a user who has no channel and one who is not active."""
    bands, tones, users, antennas = shape
    h = gaussian(rng, shape) * 10 ** rng.uniform(-0.7, 0.5, (bands, 1, users, 1))
    h[0, : tones // 3], h[-1, :, : users // 3] = 0, 0
    budget = np.geomspace(2, 2000, bands)
    return h.astype(dtype), {
        "total_power": budget,
        "weights": rng.uniform(0.5, 2, shape[::2]),
        "active": np.arange(users) != 3,
        "block_error": 10 ** rng.uniform(-3, -0.5, shape[::2]),
        "margin_db": rng.uniform(-1, 1, shape[::2]),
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
        ((1, 35, 3, 17), 2, 0),
        ((3, 7, 9, 3), 0, 3),
        ((1, 19, 5, 33), 9, 11),
        *slow(((5, 1, 1, 1), 1, 0), ((2, 17, 19, 20), 1, 0)),
    ],
)
def test_bands_of_odd_sizes_agree_with_the_reference(rng, build, dtype, case):
    h, given = problem(rng, *case, dtype)
    found = planned(h, **given)
    assert found.served.any()
    want = reference.precode_band(h, **arguments(h, **given))
    assert_alike(found, want, 1e-2 if dtype == np.complex64 else 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, {"antenna_power": 1.5}])
def test_a_forecast_has_the_plan_of_pure_jax(monkeypatch, double, limits):
    monkeypatch.setenv(library.SWITCH, library.available().usable[-1])
    speeds = np.linspace(1, 12, 10)
    h = oj.channels.multipath(jax.random.key(2), (3, 12, 36, 10, 8), speed=speeds, dtype=complex)
    forecast = oj.predict(oj.channels.add_error(jax.random.key(3), h, error_nmse_db=-20))
    link = {"total_power": np.array([1.0, 20, 400]), "noise_power": 1.0, **limits}
    monkeypatch.setenv(library.SWITCH, "jax")
    want = jax.device_get(oj.precode_band(forecast, **link))
    assert want.served.any(1).all() and not want.served.all()
    for build in library.available().usable:
        monkeypatch.setenv(library.SWITCH, build)
        assert_alike(jax.device_get(oj.precode_band(forecast, **link)), want, 1e-6)


def test_a_band_alone_has_the_plan_that_it_has_in_a_batch(rng, build):
    """Alone, its tones are shared among the threads."""
    h = gaussian(rng, (9, 70, 8, 64), np.complex64)
    link = {"total_power": 3.0, "noise_power": 1.0, "error_variance": 0.02}
    together, alone = (jax.device_get(oj.precode_band(x, **link)) for x in (h, h[-1:]))
    assert_alike(alone, jax.tree.map(lambda x: x[-1:], together), 1e-4)
    assert (margins(h, together) > 0).all()

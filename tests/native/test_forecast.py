"""The fused update beside pure JAX, which defines it, and beside the NumPy reference."""

import functools

import jax
import numpy as np
import pytest
from forecasts import energy, missed, stated
from support import gaussian, slow

import offsetjax as oj
from offsetjax import reference
from offsetjax._native import library


def faulty_series(rng, tones, antennas, dtype, times=24):
    """`(3, time, tone, 4, Nt)`: all that a radio does wrong, spread over the users."""
    time, tone = np.ogrid[:times, :tones]
    shifts, delays = rng.uniform(-0.2, 0.2, (2, 2, 4, 6, 1, 1))
    rays = np.exp(2j * np.pi * (shifts * time + delays * tone / 4))
    h = np.einsum("bkrtf,bkrn->btfkn", rays, gaussian(rng, (2, 4, 6, antennas)))
    h += 0.1 * gaussian(rng, h.shape)
    turns = rng.random((times, 1)) + rng.normal(0, 0.02, (times, 1)) * tone
    h[0, :, :, 0] *= np.exp(2j * np.pi * turns)[..., None]
    h[0, :, :, 1] *= 1e-6 * 10 ** rng.uniform(-0.3, 0.3, (times, 1, 1))
    h[0, 9:11, :, 2], h[0, 14, :, 2] = np.nan, 50 * h[0, 14, :, 2]
    h[0, :7, :, 3], h[0, 12, tones // 2, 3, 0] = 0, np.inf
    h[1, :, : tones // 5, 0] = 0
    h[1, :, tones - tones // 6 :, 0] = 0.1 * gaussian(rng, (times, tones // 6, antennas))
    h[1, 12:, :, 1], h[1, 8, :, 2] = h[1, 12:, :, 3], gaussian(rng, (tones, antennas))
    h[1, 5:15, :, 3] = np.nan
    in_turn = h[0] + 0.02 * gaussian(rng, h.shape[1:])
    in_turn[(time + tone * 2 // tones) % 2 == 1, 0] = in_turn[:, 1::2, 1] = np.nan
    in_turn[::2, :, 2, : antennas // 2] = in_turn[1::2, :, 2, antennas // 2 :] = np.nan
    in_turn[:, :, 3] = np.fft.ifftshift(in_turn[::2, :, 0].repeat(2, 0), 1)
    h = np.concatenate([h, in_turn[None]])
    return h.astype(dtype)


@pytest.mark.parametrize(
    "case",
    slow((20, 5, 1), (37, 18, 2.5), (3, 1, 10)),
)
def test_each_update_gives_the_state_of_pure_jax(rng, monkeypatch, double, case):
    tones, antennas, ahead = case
    builds = library.available().usable
    if not builds:
        pytest.skip("the kernel was not built")
    series, first = faulty_series(rng, tones, antennas, complex), int(np.ceil(ahead)) + 1
    monkeypatch.setenv(library.SWITCH, builds[-1])
    forecast = oj.predict(np.zeros_like(series[:, :first]), ahead=ahead)
    for time in range(series.shape[1]):
        monkeypatch.setenv(library.SWITCH, "jax")
        want = forecast.update(series[:, time]).at(0.3, hold=0.2 * (time % 2))
        for build in builds:
            monkeypatch.setenv(library.SWITCH, build)
            got = forecast.update(series[:, time]).at(0.3, hold=0.2 * (time % 2))
            pairs = zip(jax.tree.leaves_with_path(got), jax.tree.leaves(want), strict=True)
            for (path, ours), theirs in pairs:
                ours, theirs = np.asarray(ours, complex), np.asarray(theirs, complex)
                where = f"{jax.tree_util.keystr(path)} at {time} on {build}"
                assert abs(ours - theirs).max(initial=0) <= 1e-6 * max(
                    abs(theirs).max(initial=0), 1e-3
                ), where
        forecast = want


@functools.cache
def with_the_references_forecast(tones, antennas):
    series = faulty_series(np.random.default_rng(0), tones, antennas, complex)
    return series, reference.predict(series)


@pytest.mark.parametrize("size", [(1, 3), (2, 1), (5, 2), (9, 17), (15, 4), (18, 33), (67, 7)])
def test_a_series_of_odd_sizes_agrees_with_the_reference(build, dtype, size):
    series, want = with_the_references_forecast(*size)
    got = oj.predict(series.astype(dtype))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(got))
    errors = missed(got.h, want.h).sum(1) / np.maximum(energy(want.h).sum(1), 1e-30)
    # A close call, as on whether a sounding is a surprise, may fall either way.
    assert np.quantile(errors, 0.8) < 1e-3
    close = np.isclose(stated(got).sum(1), stated(want).sum(1), rtol=0.05, atol=0)
    assert close.mean() > 0.8

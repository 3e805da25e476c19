import jax
import numpy as np
import pytest
import scipy.special

import offsetjax as oj

SHAPE = (150, 4, 6, 4, 12)


def draw(**given):
    return np.asarray(oj.channels.multipath(jax.random.key(1), SHAPE, **given))


def correlation(a, b):
    return np.vdot(a, b) / np.sqrt(np.vdot(a, a).real * np.vdot(b, b).real)


def test_power_is_one_and_time_follows_clarkes_model():
    h = draw(speed=3.0)
    assert h.shape == SHAPE and np.mean(abs(h) ** 2) == pytest.approx(1, abs=0.04)
    want = scipy.special.j0(2 * np.pi * 3 * 3.5e9 / 3e8 * 5e-3 * np.arange(4))
    np.testing.assert_allclose([correlation(h[:, 0], h[:, t]) for t in range(4)], want, atol=0.05)


def test_tones_decorrelate_with_the_delay_spread():
    near, far = (draw(bandwidth=x) for x in (0.3e6, 60e6))
    assert abs(correlation(near[:, :, 0], near[:, :, 1])) > 0.97
    assert abs(correlation(far[:, :, 0], far[:, :, 1])) < 0.3


def test_a_direct_ray_alone_is_a_plane_wave_that_only_turns():
    h = draw(line_of_sight=1.0).reshape(*SHAPE[:-1], 3, 4)
    np.testing.assert_allclose(abs(h), 1, atol=1e-4)
    np.testing.assert_allclose(h[:, :, 0], h[:, :, 5], atol=1e-4)
    for axis in (1, -2, -1):
        steps = np.moveaxis(h, axis, 0)
        np.testing.assert_allclose(steps[1] / steps[0], steps[2] / steps[1], atol=1e-4)


def test_each_user_has_its_own_speed():
    h = draw(speed=np.array([0.0, 1, 1, 1]))
    np.testing.assert_allclose(h[:, 0, :, 0], h[:, 3, :, 0], atol=1e-5)
    assert abs(h[:, 0, :, 1] - h[:, 3, :, 1]).mean() > 0.1


def test_rays_that_drift_start_as_fixed_ones_and_then_part_from_them():
    fixed, drifting = draw(speed=10.0), draw(speed=10.0, drift=0.3)
    np.testing.assert_allclose(drifting[:, 0], fixed[:, 0], atol=1e-3)
    alike = [abs(correlation(fixed[:, t], drifting[:, t])) for t in range(4)]
    assert np.all(np.diff(alike) < 0) and alike[-1] < 0.99
    assert np.mean(abs(drifting[:, -1]) ** 2) == pytest.approx(1, abs=0.05)


def test_an_unlocked_sounding_has_a_phase_and_a_timing_and_nothing_else():
    locked, unlocked = draw(bandwidth=6e6), draw(bandwidth=6e6, unlocked=True)
    turns = np.vecdot(locked, unlocked) / np.vecdot(locked, locked)
    np.testing.assert_allclose(unlocked, turns[..., None] * locked, atol=1e-4)
    np.testing.assert_allclose(abs(turns), 1, atol=1e-4)
    slopes = np.angle(turns[:, :, 1:] / turns[:, :, :-1])
    assert np.ptp(slopes, axis=2).max() < 1e-3 and abs(turns[:, :, 0].mean()) < 0.1
    assert slopes.std() == pytest.approx(2 * np.pi * 20e-9 * 1e6, rel=0.1)


@pytest.mark.parametrize(
    ("shape", "given", "message"),
    [
        ((4, 12), {}, "times, tones, users, antennas"),
        (SHAPE, {"rows": 5}, "rows must divide the 12"),
        (SHAPE, {"speed": -1}, "speed must be"),
        (SHAPE, {"drift": -1}, "drift must be"),
        (SHAPE, {"line_of_sight": 2}, "between 0 and 1"),
        (SHAPE, {"clusters": 0}, "clusters must be"),
    ],
)
def test_bad_input_is_named(shape, given, message):
    with pytest.raises(ValueError, match=message):
        oj.channels.multipath(jax.random.key(0), shape, **given)


@pytest.mark.slow
def test_a_handsets_antennas_share_their_rays_and_the_first_is_that_of_a_single_one():
    key, link = jax.random.key(0), {"clusters": 1, "angle_spread": 0.0, "unlocked": True}
    h = np.asarray(oj.channels.multipath(key, (2, 3, 6, 16), receive_antennas=3, **link))
    np.testing.assert_allclose(
        h[:, :, ::3], oj.channels.multipath(key, (2, 3, 2, 16), **link), atol=1e-4
    )
    strengths = np.linalg.svd(h.reshape(2, 3, 2, 3, 16), compute_uv=False)
    assert (strengths[..., 1] < 1e-4 * strengths[..., 0]).all() and abs(
        h[:, :, 0] - h[:, :, 1]
    ).max() > 0.1
    with pytest.raises(ValueError, match="receive_antennas must divide the 6 rows"):
        oj.channels.multipath(key, (2, 3, 6, 16), receive_antennas=4)

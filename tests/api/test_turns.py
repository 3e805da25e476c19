"""`Forecast.at`, and soundings that come in turn, repeat themselves or leave something out."""

import jax
import numpy as np
import pytest
from forecasts import (
    ANTENNAS,
    NOISE,
    SERIES,
    TONES,
    USERS,
    each_forecast,
    energy,
    missed,
    moving,
    sounded,
    stated,
)

import offsetjax as oj
from offsetjax import reference

PERIOD, STEPS = 4, 80
TONE, USER, ANTENNA = np.ogrid[:TONES, :USERS, :ANTENNAS]
TURNS = {
    "users": USER,
    "hops": (np.array([0, 2, 1, 3])[TONE * 4 // TONES] + USER) % 4,
    "antennas": ANTENNA // 8 * 2,
}


def fine(speed=2.0):
    """Four steps for each 5 ms."""
    return moving(speed, STEPS + 1, 5e-3 / PERIOD)


def in_turn(soundings, turns, period=PERIOD):
    steps = np.arange(soundings.shape[1]).reshape(-1, 1, 1, 1)
    return np.where(steps % period == turns, soundings, np.complex64(np.nan))


def forecast_of(soundings, library=oj, **options):
    forecast = library.predict(
        soundings[:, :2], sounding_noise=np.full((len(soundings), USERS), NOISE), **options
    )
    for sounding in soundings.swapaxes(0, 1)[2:]:
        forecast = forecast.update(sounding)
    return forecast


def assert_honest(forecast, true, most):
    found = missed(forecast.h, true).mean()
    assert np.asarray(forecast.h).any(-1).all() and found < min(stated(forecast).mean(), most)


def assert_alike(got, want):
    assert missed(got.h, want.h).sum() < 1e-4 * energy(want.h).sum()
    np.testing.assert_allclose(stated(got), stated(want), rtol=0.05)


@pytest.mark.parametrize("pattern", TURNS)
@pytest.mark.parametrize("last", [STEPS - 2, STEPS - 1])
def test_soundings_in_turn_are_nearly_as_good_as_all_at_once(rng, pattern, last):
    h = fine()
    soundings = sounded(rng, h)
    whole = missed(
        forecast_of(soundings[:, last % PERIOD : last - 3 : PERIOD]).h, h[:, last]
    ).mean()
    forecast = forecast_of(in_turn(soundings, TURNS[pattern])[:, :last])
    assert_honest(forecast, h[:, last], (4 if pattern == "antennas" else 2) * whole)


@pytest.mark.parametrize("pattern", TURNS)
def test_soundings_in_turn_agree_with_the_reference(rng, pattern):
    soundings = in_turn(sounded(rng, fine(), unlocked=pattern != "antennas"), TURNS[pattern])[
        :1, :43
    ]
    got, want = (forecast_of(soundings, x) for x in (oj, reference))
    assert want.h.any()
    assert_alike(got, want), assert_alike(got.at(0.2, hold=0.5), want.at(0.2, hold=0.5))


@pytest.mark.parametrize("hops", [1, 2])
def test_a_comb_is_filled_in(rng, hops):
    motion = {"bandwidth": TONES * 60e3, "interval": 5e-3 / hops}
    h = np.asarray(oj.channels.multipath(jax.random.key(1), SERIES, **motion))
    turns = np.where((TONE + USER) % 2, -1, TONE * hops // TONES)
    soundings = in_turn(sounded(rng, h), turns, hops)[:, :-1]
    forecast = forecast_of(soundings)
    assert_honest(forecast, h[:, -1], 2 * NOISE * ANTENNAS)
    assert_alike(forecast_of(soundings[:1]), forecast_of(soundings[:1], reference))


@pytest.mark.parametrize("users", [slice(None), 0])
def test_an_antenna_that_a_user_never_hears_gets_no_power(rng, users):
    soundings = sounded(rng, moving())
    soundings[..., users, 3] = np.nan
    plan = oj.precode_band(forecast_of(soundings), total_power=10, noise_power=1)
    assert plan.served.all() and not np.asarray(plan.w)[:, :, 3].any()


def test_gaps_that_fit_no_period_are_missing_soundings(rng):
    h = moving(1.0)
    soundings = sounded(rng, h)
    soundings[:, [9, 12, 13, 17, 19, 20, 24]] = np.nan
    assert_honest(forecast_of(soundings[:, :-1]), h[:, -1], 0.1 * ANTENNAS)


def test_a_value_that_repeats_is_no_measurement(rng):
    soundings = sounded(rng, moving())
    want = forecast_of(np.concatenate([soundings[:, :20], np.nan * soundings[:, :2]], 1))
    got = forecast_of(np.concatenate([soundings[:, :20], soundings[:, [19, 19]]], 1))
    np.testing.assert_array_equal(got.h, want.h)
    np.testing.assert_array_equal(stated(got), stated(want))


@pytest.mark.parametrize("rounding", [0, 1e-7])
def test_a_still_channel_with_no_noise_is_served(rounding):
    h = moving(0.0)[:, :1].repeat(20, 1)
    h[:, 7, :3] *= np.float32(1 + rounding)
    assert missed(forecast_of(h).at(0.5).h, h[:, 0]).max() < 1e-3 * ANTENNAS


def test_tones_may_come_in_the_order_of_an_fft(rng):
    h = moving(1.0)
    soundings = sounded(rng, h, unlocked=True)[:, :-1]
    tidy = missed(forecast_of(soundings).h, h[:, -1]).mean()
    h, soundings = np.fft.ifftshift(h, 2), np.fft.ifftshift(soundings, 2)
    assert_honest(forecast_of(soundings), h[:, -1], 1.5 * tidy)
    assert_alike(forecast_of(soundings[:1]), forecast_of(soundings[:1], reference))


def test_tones_in_order_are_seldom_taken_for_an_ffts(rng):
    """That would start the forecast anew, and leave the user unserved for a step."""
    forecasts = each_forecast(sounded(rng, moving(1.0)))
    assert all(np.asarray(x.h).any((1, 3)).all() for x in forecasts[2:])


def test_an_earlier_time_has_a_smaller_error_and_a_hold_a_larger(rng):
    h = fine(4.0)
    forecast = forecast_of(sounded(rng, h)[:, : STEPS - 3 : PERIOD])
    each = [forecast.at(slot / PERIOD) for slot in range(PERIOD + 1)]
    for slot, at in enumerate(each):
        assert_honest(at, h[:, STEPS - PERIOD + slot], missed(forecast.h, h[:, -1]).mean() * 1.01)
    assert np.all(np.diff([stated(x).mean() for x in each]) > 0)
    np.testing.assert_array_equal(each[-1].h, forecast.h)
    held = forecast.at(0, hold=1)
    assert (
        np.mean([missed(held.h, x).mean() for x in h[:, -5:].swapaxes(0, 1)]) < stated(held).mean()
    )


def test_the_white_floor_shrinks_towards_the_last_sounding_down_to_its_noise(rng):
    shape, motion = (1, 20, TONES, USERS, 48), {"speed": 4.0, "drift": 0.05}
    h = np.asarray(oj.channels.multipath(jax.random.key(0), shape, **motion))
    forecast = forecast_of(sounded(rng, h), reference)
    now, next_ = (np.median(forecast.at(time).error["error_variance"]) for time in (0.0, 1.0))
    assert 0.5 * NOISE < now < min(1.5 * NOISE, 0.7 * next_)


def test_each_user_has_its_own_time_and_a_traced_one_out_of_range_is_unserved(rng):
    forecast = forecast_of(sounded(rng, moving()))
    found = jax.jit(oj.Forecast.at)(forecast, np.float32([0.3, 1.5, np.nan]))
    np.testing.assert_allclose(found.h[:, :, 0], forecast.at(0.3).h[:, :, 0], atol=1e-5)
    assert not found.h[:, :, 1:].any() and all(np.isfinite(x).all() for x in found.error.values())


@pytest.mark.parametrize("library", [oj, reference])
@pytest.mark.parametrize(
    ("time", "hold", "message"),
    [
        (1.1, 0, "within the horizon"),
        (0.5, 0.6, "within the horizon"),
        (-0.1, 0, "time must be"),
        (0.5, -0.1, "hold must be"),
        (np.ones(2), 0, "time"),
    ],
)
def test_a_bad_time_is_named(rng, library, time, hold, message):
    with pytest.raises(ValueError, match=message):
        forecast_of(sounded(rng, moving())[:, :2], library).at(time, hold)

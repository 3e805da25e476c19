"""`predict` and `Forecast.update`: how good a forecast is, and how honest its error."""

import jax
import numpy as np
import pytest
from forecasts import (
    ANTENNAS,
    NOISE,
    SERIES,
    TIMES,
    decibels,
    each_forecast,
    energy,
    missed,
    moving,
    sounded,
    stated,
)
from support import double_is_slow, gaussian

import offsetjax as oj
from offsetjax import reference

SETTLED = range(18, TIMES)


def errors(forecasts, h, times=SETTLED):
    """What was missed and what was stated, `(time, drop, tone, K)`, over an entry's power."""
    pairs = [(missed(forecasts[t].h, h[:, t]), stated(forecasts[t])) for t in times]
    return np.swapaxes(pairs, 0, 1) / h.shape[-1]


def held(soundings, h, times=SETTLED):
    return np.array([missed(soundings[:, t - 1], h[:, t]) for t in times]) / h.shape[-1]


@double_is_slow
def test_it_agrees_with_the_reference_on_soundings_as_radios_give_them(rng, dtype):
    h = moving().astype(dtype)
    soundings = np.concatenate([sounded(rng, h[:2]), sounded(rng, h[2:], unlocked=True)])[:, :15]
    soundings[0, 6, :, 0], soundings[0, 9, :, 1], soundings[1, :4, :, 0] = np.nan, 0, np.nan
    soundings[1, 7, :, 1] *= 30
    soundings[2, 8:, :, 0] *= 3
    soundings[3, :, :3] = 0.1 * gaussian(rng, soundings[3, :, :3].shape)
    pairs = zip(each_forecast(soundings)[2:], each_forecast(soundings, reference)[2:], strict=True)
    for got, want in pairs:
        assert got.h.dtype == got.error["error_factor"].dtype == dtype
        assert np.all(missed(got.h, want.h).sum(1) <= 1e-4 * energy(want.h).sum(1))
        np.testing.assert_allclose(stated(got), stated(want), rtol=0.03)
        found, wanted = (
            energy(np.asarray(x.error["error_factor"]) @ want.h[..., None].conj()).sum(-1)
            for x in (got, want)
        )
        np.testing.assert_allclose(found, wanted, rtol=0.05)


@pytest.mark.parametrize(("unlocked", "gain_db"), [(False, 10), (True, 9)])
def test_it_beats_the_last_sounding_and_states_its_error_on_each_tone(rng, unlocked, gain_db):
    h = moving()
    soundings = sounded(rng, h, unlocked)
    found, claimed = errors(each_forecast(soundings), h)
    assert decibels(held(soundings, h).mean() / found.mean()) > gain_db
    by_tone = claimed.mean((0, 1, 3)) / found.mean((0, 1, 3))
    assert by_tone.min() > 1 and by_tone.max() < 3


def test_the_soundings_noise_is_not_paid_for(rng):
    h = moving(0.3)
    soundings = sounded(rng, h)
    found, claimed = errors(each_forecast(soundings), h)
    _, with_noise = errors(each_forecast(soundings, noise=0.0), h)
    assert found.mean() < claimed.mean() < NOISE < with_noise.mean()


def test_the_error_is_learnt_from_soundings_that_were_not_seen(rng):
    """A filter of order 8 fits the noise that it has seen, and then seems to predict it."""
    h = moving(0.0) + 0.3 * gaussian(rng, SERIES, np.complex64)
    found, claimed = errors(each_forecast(h, noise=0.0), h, range(3, TIMES)).mean((2, 3, 4))
    assert found.min() > 0.08 and np.all(claimed > found)


@pytest.mark.parametrize("time", [2, 3, 4, 6])
def test_with_few_soundings_it_is_no_worse_than_the_last_and_says_so(rng, time):
    h = moving(2.0)
    soundings = sounded(rng, h, unlocked=True)
    found, claimed = errors(each_forecast(soundings[:, :7]), h, [time])
    assert found.mean() < min(1.02 * held(soundings, h, [time]).mean(), claimed.mean())


def test_uneven_tones_do_no_harm(rng):
    h = moving()[:, :, rng.permutation(SERIES[2])]
    soundings = sounded(rng, h)
    found, claimed = errors(each_forecast(soundings), h)
    assert found.mean() < min(held(soundings, h).mean(), claimed.mean())


@pytest.mark.parametrize("fault", ["missing", "strong", "garbage", "infinite"])
def test_one_bad_sounding_is_passed_over(rng, fault):
    h = moving()
    soundings = sounded(rng, h, unlocked=True)
    clean, clean_claim = errors(each_forecast(soundings), h)
    good = soundings[:, 17]
    bad = {"missing": np.nan, "strong": 100 * good, "garbage": gaussian(rng, good.shape)}
    soundings[:, 17] = bad.get(fault, np.inf)
    forecasts = each_forecast(soundings)
    # Garbage may be a new channel, and only the next sounding tells.
    assert forecasts[18].h.any() == (fault != "garbage")
    found, claimed = errors(forecasts, h, SETTLED[fault == "garbage" :])
    assert np.all(found.mean((1, 2, 3)) < claimed.mean((1, 2, 3)))
    assert found[0].mean() < held(soundings, h, [20]).mean()
    assert found[-1].mean() < 2 * clean[-1].mean() and claimed[-1].mean() < 3 * clean_claim.mean()


@pytest.mark.parametrize("change", ["blockage", "handover"])
def test_a_sudden_change_costs_only_the_period_that_it_falls_in(rng, change):
    h = moving(1.0)
    h[:, 19:] = 0.2 * h[:, 19:] if change == "blockage" else np.roll(h[:, 19:], 1, 0)
    forecasts, misses = each_forecast(sounded(rng, h)), []
    for time in range(20, TIMES):
        p = oj.precode_band(forecasts[time], total_power=40, noise_power=1, block_error=0.1)
        misses.append(np.sum(p.served & (oj.block_margin(h[:, time], p, noise_power=1) < 0)))
    assert max(misses) <= 2 and p.served.mean() > 0.7


def test_a_gain_that_jumps_is_followed(rng):
    h = moving()
    soundings = sounded(rng, h, unlocked=True)
    clean, _ = errors(each_forecast(soundings), h, range(21, TIMES))
    h[:, 17:] *= 2
    soundings[:, 17:] *= 2
    found, claimed = errors(each_forecast(soundings), h, range(21, TIMES))
    assert found.mean() < min(2 * 4 * clean.mean(), claimed.mean())


@pytest.mark.parametrize("level", [0, 0.1, np.nan])
def test_guard_tones_are_left_out(rng, level):
    h, guards = moving(), np.isin(np.arange(SERIES[2]), [0, 1, 2, 16, 30, 31])
    soundings = sounded(rng, h, unlocked=True)
    clean, _ = errors(each_forecast(soundings), h)
    soundings[:, :, guards] = level * gaussian(rng, soundings[:, :, guards].shape)
    forecasts = each_forecast(soundings)
    found, claimed = errors(forecasts, h)[:, :, :, ~guards]
    assert not np.asarray(forecasts[-1].h)[:, guards].any()
    assert found.mean() < min(2 * clean.mean(), claimed.mean())


@pytest.mark.parametrize("library", [oj, reference])
def test_a_tone_that_misses_its_turn_is_unserved_until_it_is_tested_again(rng, library):
    soundings = sounded(rng, moving(), unlocked=True)
    soundings[:, 20, 16:20] = np.nan
    served = [np.asarray(x.h).any(-1) for x in each_forecast(soundings, library)[21:]]
    assert all(x[:, :16].all() and x[:, 20:].all() for x in served)
    assert [x[:, 16:20].all() for x in served[:3]] == [False, False, True]


@pytest.mark.parametrize("library", [oj, reference])
def test_a_user_whose_soundings_hold_only_noise_is_unserved(rng, library):
    h = moving()
    h[..., 0, :] = 0
    served = np.asarray(each_forecast(sounded(rng, h), library)[-1].h).any(-1)
    assert not served[..., 0].any() and served[..., 1:].all()


def test_a_user_who_joins_late_is_one_whose_series_starts_then(rng):
    soundings = sounded(rng, moving(2.0), unlocked=True)
    want = each_forecast(soundings[:, 9:])[-1]
    soundings[:, :9] = np.nan
    forecasts = each_forecast(soundings)
    assert not forecasts[10].h.any() and forecasts[11].h.all()
    assert missed(forecasts[-1].h, np.asarray(want.h)).max() < 1e-4 * ANTENNAS
    np.testing.assert_allclose(stated(forecasts[-1]), stated(want), rtol=1e-2)


def test_a_user_who_leaves_is_soon_unserved(rng):
    soundings = sounded(rng, moving(1.0))
    soundings[:, 15:] = np.nan
    forecasts = each_forecast(soundings)
    assert np.all(np.diff([stated(x).mean() for x in forecasts[15:19]]) > 0)
    assert not forecasts[19].h.any()


@pytest.mark.parametrize("empty", [0, np.nan])
def test_an_empty_user_is_unserved_and_disturbs_nobody(rng, empty):
    soundings = sounded(rng, moving(), unlocked=True)
    want = each_forecast(soundings)[-1]
    soundings[..., 1, :] = empty
    got = each_forecast(soundings)[-1]
    np.testing.assert_array_equal(got.h[:, :, ::2], want.h[:, :, ::2])
    np.testing.assert_array_equal(stated(got)[..., ::2], stated(want)[..., ::2])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((got, got.error)))
    p = oj.precode(got.h, **got.error, sinr_db=0, noise_power=1, offset=1, directions="zf")
    assert np.all(np.asarray(p.status) == oj.Status.PARTIAL) and not p.served[..., 1].any()


def test_units_do_not_matter(rng):
    soundings, units = sounded(rng, moving(), unlocked=True), np.float32([1e-12, 3e-4, 1e12])
    want = each_forecast(soundings)[-1]
    got = each_forecast(soundings * units[:, None], noise=NOISE * units**2)[-1]
    assert missed(np.asarray(got.h) / units[:, None], np.asarray(want.h)).max() < 1e-4 * ANTENNAS
    np.testing.assert_allclose(stated(got) / units**2, stated(want), rtol=0.02)


def test_a_heavy_tail_enlarges_the_error(rng):
    """Beyond what it adds to the mean."""
    h, bursts = moving(0.3, 120), np.where(rng.random((4, 120, 1, 3, 1)) < 0.06, 3, 1)
    noise, margins = 0.05 * gaussian(rng, h.shape), []
    for soundings in (np.complex64(h + noise), np.complex64(h + noise * bursts)):
        found, claimed = errors(each_forecast(soundings, noise=0.0), soundings, range(80, 120))
        margins.append(claimed.mean() / found.mean())
    assert margins[1] > 1.5 * margins[0]


@pytest.mark.slow
@pytest.mark.parametrize("unlocked", [False, True])
def test_the_error_keeps_the_outage_on_every_tone(rng, unlocked):
    h = moving(times=60)
    forecasts, misses = each_forecast(sounded(rng, h, unlocked)), []
    for time in range(16, 60):
        link = {"sinr_db": 6, "noise_power": 1, "outage": 0.01, "outage_model": "exact"}
        p = jax.device_get(oj.precode(forecasts[time].h, **forecasts[time].error, **link))
        assert p.ok.mean() > 0.9
        misses.append(p.served & (reference.sinr(h[:, time], p.w, noise_power=1) < 10**0.6))
    assert 0.001 < np.mean(misses) < 0.015 and np.mean(misses, (0, 1, 3)).max() < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "unlocked"), [(1.0, True), (4.0, False), (7.0, False)])
def test_halfway_the_error_is_no_larger_than_a_whole_period_on(rng, speed, unlocked):
    fine = moving(speed, 2 * TIMES, 2.5e-3)
    h, halfway = fine[:, ::2], np.roll(fine[:, 1::2], 1, 1)
    soundings = sounded(rng, h, unlocked)
    whole, _ = errors(each_forecast(soundings), h)
    forecasts = each_forecast(soundings, ahead=0.5)
    found, claimed = errors(forecasts, halfway)
    assert np.mean(claimed > 0) > 0.9
    assert found[claimed > 0].mean() < min(whole.mean(), claimed.mean())
    want = reference.predict(soundings[:1, :-1], sounding_noise=NOISE, ahead=0.5)
    assert missed(forecasts[-1].h[:1], want.h).sum() < 1e-3 * energy(want.h).sum()


@pytest.mark.slow
def test_a_longer_horizon_with_the_noise_estimated(rng):
    h = moving(1.0)
    soundings = sounded(rng, h, unlocked=True)
    got, want = (x.predict(soundings[:, :-3], ahead=3) for x in (oj, reference))
    assert missed(got.h, want.h).sum() < 1e-4 * energy(want.h).sum()
    np.testing.assert_allclose(stated(got), stated(want), rtol=0.03)
    found = missed(got.h, h[:, -1]).mean()
    assert found < min(stated(got).mean(), missed(soundings[:, -4], h[:, -1]).mean() / 2)
    assert (
        stated(got).mean()
        < stated(reference.predict(soundings[:, :-3], ahead=3, sounding_noise=0)).mean()
    )


@pytest.mark.slow
def test_one_tone_is_no_worse_than_the_last_sounding(rng):
    h = moving()[:, :, :1]
    soundings = sounded(rng, h, unlocked=True)
    found, claimed = errors(each_forecast(soundings), h)
    assert found.mean() < min(held(soundings, h).mean(), claimed.mean())


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_fade_at_a_few_antennas_is_not_taken_for_the_radios_gain(rng, antennas):
    h = moving(2.0)[:, :, :1, :, :antennas]
    soundings = sounded(rng, h)
    found, _ = errors(each_forecast(soundings, reference), h)
    assert found.mean() < held(soundings, h).mean()


@pytest.mark.parametrize("library", [oj, reference])
@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((1, 4, 2, 8), {}, "needs at least 2 soundings"),
        ((0, 4, 2, 8), {}, "needs at least 2 soundings"),
        ((3, 4, 2, 8), {"ahead": 2.5}, "needs at least 4 soundings"),
        ((4, 2, 8), {}, r"shape \(\.\.\., time, tone, users, antennas\)"),
        ((2, 1, 1, 4097), {}, "at most 4096 antennas"),
        *[((3, 4, 2, 8), {"ahead": x}, "ahead must be") for x in (0, -1, np.nan, 17, [1, 2])],
        ((3, 4, 2, 8), {"sounding_noise": -0.1}, "sounding_noise must be"),
        ((3, 4, 2, 8), {"sounding_noise": np.ones(3)}, "sounding_noise"),
    ],
)
def test_bad_input_is_named(library, shape, options, message):
    with pytest.raises(ValueError, match=message):
        library.predict(np.ones(shape, np.complex64), **options)


def test_a_sounding_of_another_shape_and_a_traced_horizon_are_refused(rng):
    soundings = sounded(rng, moving())
    forecast = each_forecast(soundings[:, :3])[-1]
    for wrong in (soundings[0, 2], soundings[:, 2:4], soundings[:, 2, :, :2]):
        with pytest.raises(ValueError, match="must have the forecast's shape"):
            forecast.update(wrong)
    with pytest.raises(ValueError, match="cannot be traced"):
        jax.jit(lambda ahead: oj.predict(soundings, ahead=ahead))(1.0)

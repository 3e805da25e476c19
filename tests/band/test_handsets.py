"""A band as NR sends it: groups of tones, handsets with several antennas, and code blocks."""

import jax
import numpy as np
import pytest
from bands import TABLE, arguments, assert_alike, each_band, fine_table, handset_margins, planned
from support import gaussian, on_host, sent, slow

import offsetjax as oj
from offsetjax import Status, reference

BANDS, TONES, HANDSETS, RECEIVE, ANTENNAS = 6, 12, 3, 2, 8
ROWS = HANDSETS * RECEIVE
FRAME = {"receive_antennas": RECEIVE, "tone_group": 3, "subcarriers": 1152}


def from_taps(taps, positions):
    turns = np.exp(-2j * np.pi * np.outer(positions, np.arange(taps.shape[1])) / 30)
    return np.einsum("fl,blkn->bfkn", turns, taps).astype(np.complex64)


@pytest.fixture
def taps(rng):
    return gaussian(rng, (BANDS, 3, ROWS, ANTENNAS)) / np.sqrt(3)


@pytest.fixture
def h(taps):
    return from_taps(taps, np.arange(TONES))


def in_frame(h, total_power=30.0, error_variance=0.0, **given):
    return planned(h, total_power=total_power, error_variance=error_variance, **FRAME | given)


def judged(h, plan):
    return np.array([handset_margins(*each) for each in zip(h, each_band(plan), strict=True)])


def test_a_plan_has_layers_in_its_first_columns_and_spends_its_budget(h):
    budget = np.geomspace(0.3, 100, BANDS)
    plan = in_frame(h, budget)
    assert plan.ok.all() and plan.w.shape == (BANDS, 4, ANTENNAS, ROWS)
    by_layer = sent(plan.w.mT).mean(1).reshape(BANDS, HANDSETS, RECEIVE)
    np.testing.assert_array_equal(by_layer > 0, np.arange(RECEIVE) < plan.layers[..., None])
    np.testing.assert_allclose(by_layer.sum(-1), plan.power, rtol=1e-4)
    np.testing.assert_allclose(plan.rate, plan.layers * TABLE.efficiency[plan.mcs], rtol=1e-6)
    np.testing.assert_allclose(plan.bits, plan.rate * 1152 * 12, rtol=0.02)
    assert (by_layer.sum((1, 2)) / budget > 0.99).all() and (by_layer.sum((1, 2)) <= budget).all()
    assert plan.layers[0].sum() < plan.layers[-1].sum() and plan.layers.max() == RECEIVE


def test_blocks_arrive_on_and_between_the_tones_and_little_is_left_over(h, taps):
    plan = in_frame(h)
    assert judged(h, plan)[plan.served].min() >= 0
    between = judged(from_taps(taps, np.arange(4 * TONES) / 4), plan)[plan.served]
    assert (between >= 0).mean() >= 0.9 and np.median(between) < 1


def test_tones_that_are_far_apart_cost_rate_and_not_blocks(taps):
    plan = in_frame(from_taps(taps, 6 * np.arange(TONES)), 300.0)
    between = judged(from_taps(taps, np.arange(6 * TONES)), plan)[plan.served]
    assert plan.ok.all() and (between >= 0).mean() >= 0.9


@pytest.mark.slow
def test_a_precoder_for_a_group_beats_that_of_its_centre_tone(h):
    by_tone = planned(h, total_power=300.0, error_variance=0.0, receive_antennas=RECEIVE)
    held = oj.BandPlan(**vars(by_tone) | {"w": by_tone.w[:, 1::3]})
    assert (judged(h, held)[held.served] < 0).mean() > 0.8
    plan = in_frame(h, 300.0)
    assert judged(h, plan)[plan.served].min() >= 0 and plan.rate.sum() > 0.6 * by_tone.rate.sum()


@pytest.mark.parametrize("tones", [TONES, *slow(4 * TONES, 8)])
def test_block_margin_judges_the_worst_code_block_on_any_grid(rng, h, taps, tones):
    plan = in_frame(h)
    true = from_taps(taps + 0.1 * gaussian(rng, taps.shape), np.arange(tones) * TONES / tones)
    expected = judged(true, plan)
    assert plan.code_blocks.max() > 6 and (expected[plan.served] < 0).any()
    np.testing.assert_allclose(oj.block_margin(true, plan, noise_power=1), expected, atol=2e-3)
    np.testing.assert_allclose(
        reference.block_margin(true, plan, noise_power=1), expected, atol=1e-5
    )


def test_a_fade_on_a_few_tones_costs_a_code_block_more_than_the_whole_band(h):
    plan = in_frame(h)
    h[:, 4:7] *= 0.3
    whole = oj.BandPlan(**vars(plan) | {"code_blocks": None, "symbols": None})
    cut, uncut = (
        np.asarray(oj.block_margin(h, x, noise_power=1))[plan.served] for x in (plan, whole)
    )
    assert (uncut - cut).min() > -1e-3 and (uncut - cut).max() > 0.5


@pytest.mark.parametrize("asked", [0.1, 0.01])
@pytest.mark.parametrize("variance", [0.01, 0.2])
@pytest.mark.parametrize("independent", [1, TONES])
@pytest.mark.slow
def test_stated_errors_lose_no_more_blocks_than_asked(rng, h, asked, variance, independent):
    plan = in_frame(h, 100.0, variance, block_error=asked, mcs_table=fine_table(0.25))
    errors = gaussian(rng, (300, BANDS, independent, ROWS, ANTENNAS), h.dtype) * variance**0.5
    lost = np.asarray(oj.block_margin(h + errors, plan, noise_power=1)) < 0
    assert plan.ok.all() and lost.mean(0)[plan.served].mean() < 1.1 * asked


def test_a_handset_of_rank_one_gets_one_layer(h):
    h[:, :, 1] = 0.7j * h[:, :, 0]
    plan = in_frame(h, 300.0)
    assert (plan.layers[:, 0] == 1).all() and judged(h, plan)[plan.served].min() >= 0


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_handset_does_without_an_antenna_that_was_never_sounded(h, blank):
    known, noise = h.copy(), np.ones(h.shape[:-1])
    known[:, :, 0], noise[:, :, 0] = blank, np.nan
    plan = in_frame(known, noise_power=noise)
    assert (plan.layers[:, 0] == 1).all() and (plan.status == Status.OK).all()
    assert (oj.block_margin(known, plan, noise_power=1) >= 0).all() and judged(h, plan).min() >= 0


def test_guards_within_a_group_and_whole_groups_of_them_carry_nothing(h):
    guards = [0, 1, 2, 4, 11]
    h[:, guards] = np.nan
    plan = in_frame(h)
    groups = np.where(np.isin(range(TONES), guards), -1, np.arange(TONES) // 3)
    assert plan.ok.all() and (plan.group == groups).all() and not plan.w[:, 0].any()
    spent = sent(plan.w[:, groups[groups >= 0]]).sum(-1).mean(1)
    assert (spent <= 30).all() and (spent > 29.9).all()
    np.testing.assert_allclose(plan.bits, plan.rate * 672 * 12, rtol=0.02)
    margins = reference.block_margin(h, plan, noise_power=1)
    assert margins[plan.served].min() >= 0
    np.testing.assert_allclose(oj.block_margin(h, plan, noise_power=1), margins, atol=2e-3)


def test_max_rate_frees_power_for_the_others(h):
    most = np.array([1.0, np.inf, np.inf])
    free, plan = in_frame(h, 3.0), in_frame(h, 3.0, max_rate=most)
    assert (plan.rate <= most).all() and np.median(plan.rate[:, 0]) > 0.7
    assert (plan.power[:, 0] < free.power[:, 0]).all() and plan.rate[:, 1:].sum() > free.rate[
        :, 1:
    ].sum()
    plan = in_frame(h, max_rate=[0.01, 0, 100])
    assert (plan.status == Status.PARTIAL).all() and not plan.served[:, 1].any()
    assert plan.rate[:, 0].max() <= 0.01 and plan.mcs[:, 0].max() <= 0


def test_a_unitary_mix_of_a_handsets_antennas_changes_little(rng, h):
    mixes = np.linalg.qr(gaussian(rng, (HANDSETS, RECEIVE, RECEIVE))).Q.astype(h.dtype)
    mixed = (mixes @ h.reshape(BANDS, TONES, HANDSETS, RECEIVE, -1)).reshape(h.shape)
    plan = in_frame(h)
    np.testing.assert_allclose(judged(mixed, plan), judged(h, plan), atol=1e-3)
    assert in_frame(mixed).rate.sum() == pytest.approx(plan.rate.sum(), rel=0.03)


@pytest.mark.slow
def test_at_most_16_layers_are_sent_to_64_candidates_unless_told_otherwise(rng):
    h = gaussian(rng, (1, 1, 128, 32), np.complex64).repeat(2, 1)
    plan = in_frame(h, 3000.0, tone_group=2)
    assert plan.layers.sum() == 16 and plan.status == Status.PARTIAL
    assert judged(h, plan)[plan.served].min() >= 0
    given = arguments(h[:, :, :40], 3000.0, **FRAME, max_layers=18)
    assert reference.precode_band(h[:, :, :40], **given | {"error_variance": 0}).layers.sum() == 18


@pytest.mark.slow
def test_one_antenna_and_one_tone_in_a_group_are_the_plain_band(h):
    plain, plan = planned(h), planned(h, receive_antennas=1, tone_group=1, max_layers=ANTENNAS)
    assert plain.group is None and (plain.layers == plain.served).all()
    np.testing.assert_array_equal(plan.w, plain.w)


def test_the_designs_for_single_antennas_refuse_a_plan_for_handsets(h):
    with pytest.raises(ValueError, match="Judge it with block_margin"):
        oj.sinr(h, in_frame(h), noise_power=1)


@pytest.mark.slow
@pytest.mark.parametrize("receive, mix", [(4, 1), (4, 0), (2, 1)])
def test_a_forecast_keeps_its_promise_between_tones_and_soundings(receive, mix):
    """With `mix` 0 a handset's antennas all hear the same, and so can reject nothing."""
    shape = (6, 35, 48, 6 * receive, 32)
    motion = {"speed": 15 / 3.6, "interval": 2.5e-3, "bandwidth": 3e6, "drift": 0.05}
    h = np.asarray(
        oj.channels.multipath(jax.random.key(5), shape, receive_antennas=receive, **motion)
    )
    h = h if mix else h[..., ::receive, :].repeat(receive, -2)
    sounded = oj.channels.add_error(jax.random.key(6), h[:, :33:2, ::2], error_variance=0.01)
    forecast, lost = oj.predict(sounded), []
    for time in (1, 2):
        frame = {"receive_antennas": receive, "tone_group": 6, "subcarriers": 96}
        plan = on_host(
            oj.precode_band(forecast.at(time / 2), total_power=20, noise_power=1, **frame)
        )
        lost += [*(judged(h[:, 32 + time, 1::2], plan)[plan.served] < 0)]
    assert len(lost) > 40 and np.mean(lost) <= 0.15


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, {"antenna_power": 2.0}])
def test_a_forecast_agrees_with_the_reference(double, limits):
    shape = (2, 12, 41, 9, 12)
    motion = {"speed": 4.0, "bandwidth": 5e6, "receive_antennas": 3, "dtype": complex}
    h = oj.channels.multipath(jax.random.key(3), shape, **motion)
    h = np.asarray(oj.channels.add_error(jax.random.key(4), h, error_nmse_db=-20))
    link = {"total_power": 20.0, "noise_power": 1.0, **limits}
    link |= {"receive_antennas": 3, "tone_group": 2, "subcarriers": 984}
    found = jax.device_get(oj.precode_band(oj.predict(h), **link))
    assert found.layers.max() > 1
    assert_alike(found, reference.precode_band(reference.predict(h), **link), 1e-4)

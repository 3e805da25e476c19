import itertools

import numpy as np
import pytest
from bands import BAND, BANDS, TABLE, TONES, USERS, fine_table, margins, planned
from support import gaussian, sent

import offsetjax as oj
from offsetjax import Status, reference

TOP = len(TABLE.efficiency) - 1


@pytest.fixture
def h(rng):
    return gaussian(rng, BAND, np.complex64)


@pytest.fixture
def flat(h):
    return h[:, :1].repeat(TONES, 1)


def test_a_perfect_estimate_gets_the_fastest_mcs_that_arrives(h):
    budget = np.geomspace(1, 100, BANDS)
    plan = planned(h, total_power=budget, error_variance=0.0)
    assert plan.ok.all() and plan.served.mean() > 0.8
    assert (margins(h, plan)[plan.served] >= 0).all()
    faster = np.minimum(plan.mcs + 1, TOP)
    above = oj.BandPlan(
        **vars(plan) | {"threshold_db": TABLE.threshold_db[faster], "beta": TABLE.beta[faster]}
    )
    assert (margins(h, above)[plan.mcs < TOP] < 0.02).all()
    np.testing.assert_allclose(plan.rate, TABLE.efficiency[plan.mcs] * plan.served, rtol=1e-6)
    np.testing.assert_allclose(sent(plan.w.mT), plan.power[:, None].repeat(TONES, 1), rtol=1e-4)
    spent = sent(plan.w).sum(-1).mean(1) / budget
    assert spent.max() <= 1 and spent.min() > 0.99


@pytest.mark.parametrize("asked", [0.1, 0.01])
@pytest.mark.parametrize("independent", [1, 4, TONES])
def test_blocks_are_lost_no_more_than_asked_however_tones_share_the_error(
    rng, h, flat, asked, independent
):
    for known in (flat, h):
        link = {"total_power": 100.0, "error_variance": 0.03, "mcs_table": fine_table()}
        plan = planned(known, block_error=asked, **link)
        errors = gaussian(rng, (400, BANDS, independent, *BAND[2:])) * np.sqrt(0.03)
        lost = margins(known + errors.repeat(TONES // independent, 2), plan) < 0
        seen = lost.mean(0)[plan.served].mean()
        assert seen < 1.1 * asked
        # In the worst case, what is asked is not far off either.
        assert seen > 0.25 * asked or independent > 1 or known is h


def test_a_flat_band_has_the_sum_rate_of_precode_for_rate(flat):
    budget = np.geomspace(1, 300, BANDS)
    plan = planned(flat, total_power=budget, error_variance=0.0, mcs_table=fine_table())
    link = {"noise_power": 1, "error_variance": 0, "outage": 0.1}
    rival = reference.precode_for_rate(flat[:, 0], total_power=budget, **link)
    ratio = plan.rate.sum(-1) / np.log2(1 + rival.sinr).sum(-1)
    assert ratio.mean() > 0.98 and ratio.min() > 0.97


def test_no_power_is_spent_beyond_the_top_mcs(h):
    budget = np.geomspace(1e4, 1e30, BANDS)
    plan = planned(h, total_power=budget, error_variance=0.0)
    assert (plan.mcs == TOP).all() and (plan.status == Status.OK).all()
    assert margins(h, plan).max() < 0.6 and plan.power.sum(-1).max() < 2000


def test_weights_decide_between_users_who_cannot_share(h):
    h[:, :, 1] = h[:, :, 0]
    for favoured, other in [(0, 1), (1, 0)]:
        plan = planned(h, weights=1 + 1.0 * (np.arange(USERS) == favoured))
        assert plan.served[:, favoured].all() and not plan.served[:, other].any()
        assert (plan.status == Status.PARTIAL).all()


def test_a_heavier_weight_buys_rate_and_the_scale_does_not_matter(h):
    weights = np.array([4.0, 1, 1, 1])
    equal, heavy = planned(h), planned(h, weights=weights)
    assert (heavy.rate[:, 0] > equal.rate[:, 0]).all()
    assert (heavy.rate @ weights).sum() > (equal.rate @ weights).sum()
    np.testing.assert_array_equal(planned(h, weights=weights * 2.0**-80).mcs, heavy.mcs)


def test_a_margin_is_added_to_the_thresholds(h):
    margin_db = np.array([3.0, 0, -3, 0])
    plan = planned(h, total_power=30.0, error_variance=0.0, margin_db=margin_db)
    beyond = margins(h, plan) - margin_db
    assert plan.served.all() and beyond.min() >= 0 and beyond.max() < 2


def test_interference_on_some_tones_lowers_that_users_mcs(h):
    noise = np.ones(BAND[:-1])
    noise[:, :5, 0] = 20
    plan = planned(h, noise_power=noise, error_variance=0.0)
    assert (margins(h, plan, noise)[plan.served] >= 0).all()
    assert (plan.mcs[:, 0] < planned(h, error_variance=0.0).mcs[:, 0]).all()


@pytest.mark.parametrize("gain, noise", [(2.0**-30, 2.0**-44), (2.0**40, 2.0**20)])
def test_units_do_not_matter(h, gain, noise):
    link = {"noise_power": noise, "error_variance": 0.01 * gain**2}
    plan, usual = planned(h * gain, total_power=10 * noise / gain**2, **link), planned(h)
    assert (plan.mcs == usual.mcs).mean() > 0.9
    np.testing.assert_allclose(plan.power * gain**2 / noise, usual.power, rtol=1e-2)


def test_neither_the_users_order_nor_their_phases_matter(rng, h):
    turned = h * np.exp(2j * np.pi * rng.random((*BAND[:-1], 1))).astype(h.dtype)
    plan, usual = planned(turned[:, :, ::-1]), planned(h)
    np.testing.assert_allclose(plan.power[:, ::-1], usual.power, rtol=1e-2)
    np.testing.assert_array_equal(planned(h).w, usual.w)


def test_guard_tones_carry_nothing_and_cost_nothing(h):
    h[:, [0, 9, 19]] = 0
    plan, carried = planned(h, error_variance=0.0), h.any((0, 2, 3))
    assert plan.served.all() and not plan.w[:, ~carried].any()
    inner = oj.BandPlan(**vars(plan) | {"w": plan.w[:, carried]})
    np.testing.assert_allclose(sent(inner.w).sum(-1).mean(1), 10, rtol=1e-3)
    found = oj.block_margin(h, plan, noise_power=1)
    np.testing.assert_allclose(found, margins(h[:, carried], inner), atol=1e-3)
    assert found.min() >= 0


def test_a_hole_in_one_users_band_is_paid_for_by_its_mcs(h):
    h[:, 3, 0] = 0
    plan = planned(h, error_variance=0.0)
    assert plan.served[:, 0].any() and (margins(h, plan)[plan.served] >= 0).all()


def test_more_candidates_than_antennas_do_about_as_well_as_the_best_subset(rng):
    h = gaussian(rng, (6, 2, 7, 3), np.complex64)
    plan = planned(h, total_power=30.0)
    assert (plan.status == Status.PARTIAL).all() and plan.served.sum(-1).max() <= 3
    assert not np.where(plan.served[:, None, None], 0, plan.w).any()
    subsets = [s for size in (2, 3) for s in itertools.combinations(range(7), size)]
    rates = [
        planned(h, total_power=30.0, active=np.isin(range(7), subset)).rate.sum(-1)
        for subset in subsets
    ]
    assert plan.rate.sum() > 0.9 * np.max(rates, 0).sum()


@pytest.mark.parametrize("group", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_each_antenna_keeps_its_limit_and_the_beams_make_use_of_all(h, group):
    h[..., :4] *= 2
    limits = np.full((BANDS, 8 // group), 10.0 * group / 8)
    limits[0, -1] = 0
    plan = planned(h, antenna_power=limits, antenna_group=group)
    loads = sent(plan.w, group).mean(1)
    assert plan.ok.all() and (loads <= limits).all()
    assert (loads[1:] / limits[1:]).mean() > 0.9
    assert plan.rate[1:].sum() > 0.85 * planned(h).rate[1:].sum()


def test_one_tone_is_a_band(rng):
    h = gaussian(rng, (1, 3, 8), np.complex64)
    plan = planned(h, error_variance=0.0)
    assert plan.w.shape == (1, 8, 3) and plan.status == Status.OK
    assert (margins(h, plan) >= 0).all()


def test_block_margin_judges_many_draws_at_once(rng, h):
    plan = planned(h, weights=[1.0, 1, 1, 0])
    true = h + 0.3 * gaussian(rng, (3, *BAND), h.dtype)
    expected = margins(true, plan, 2.0)
    assert np.isneginf(expected[..., 3]).all() and (expected[..., :3] < 0).any()
    np.testing.assert_allclose(oj.block_margin(true, plan, noise_power=2), expected, atol=1e-3)
    np.testing.assert_allclose(reference.block_margin(true, plan, noise_power=2), expected, 1e-5)


def test_a_faint_limit_costs_about_what_an_antenna_that_is_off_does(rng):
    h, rates = gaussian(rng, BAND, np.complex64), []
    for limit in (0, 1e-9, 1e-3):
        rates.append(planned(h, antenna_power=np.float32([limit, *[2] * 7])).rate.sum())
    assert min(rates[1:]) > 0.95 * rates[0]


def test_under_a_large_error_a_group_does_not_lose_to_one_user_alone(rng):
    h = gaussian(rng, BAND, np.complex64)
    link = {"error_variance": 0.3, "total_power": 100.0, "block_error": 0.01}
    alone = [
        planned(h, **link, active=np.arange(BAND[2]) == k).rate.sum(-1) for k in range(BAND[2])
    ]
    assert planned(h, **link).rate.sum() > 0.95 * np.max(alone, 0).sum()


def test_under_a_large_error_many_antennas_still_serve_many(rng):
    h = gaussian(rng, (2, 5, 12, 64), np.complex64)
    assert (planned(h, error_variance=1.0).rate.sum(-1) > 1.5 * TABLE.efficiency[-1]).all()

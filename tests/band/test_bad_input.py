import jax
import numpy as np
import pytest
from bands import BAND, BANDS, TABLE, arguments, margins, planned
from support import gaussian, on_host

import offsetjax as oj
from offsetjax import Status, reference

COLUMNS = {"efficiency": [1, 2, 4], "threshold_db": [1, 6, 13], "beta": [1.5, 4, 16]}


@pytest.fixture
def h(rng):
    return gaussian(rng, BAND, np.complex64)


@pytest.fixture(params=["engine", "reference"])
def design(request):
    if request.param == "engine":
        return planned
    return lambda h, **given: reference.precode_band(h, **arguments(h, **given))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"threshold_db": [1, 13, 6]}, "threshold_db must be increasing.*13 at MCS 1 to 6"),
        ({"efficiency": [1, 1, 4]}, "efficiency must be increasing"),
        ({"threshold_db": [1, np.nan, 13]}, "threshold_db must be .* nan at MCS 1"),
        ({"beta": [1, 0, 3]}, "beta must be .* 0.0 at MCS 1"),
        ({"efficiency": [-1, 2, 4]}, "efficiency must be .* at MCS 0"),
        ({"beta": [1, 2]}, "one number for every MCS"),
        (dict.fromkeys(COLUMNS, []), "from 1 to 4096"),
    ],
)
def test_a_wrong_table_says_where(change, message):
    with pytest.raises(ValueError, match=message):
        oj.McsTable(**COLUMNS | change)


def test_nr_tables_have_the_standards_efficiencies_and_keep_clear_of_shannon():
    first, second = oj.McsTable.nr(1), oj.McsTable.nr(2)
    np.testing.assert_allclose(
        first.efficiency[[0, 16, 17, 28]], [0.2344, 2.5703, 2.5664, 5.5547], 1e-3
    )
    np.testing.assert_allclose(
        second.efficiency[[0, 10, 20, 27]], [0.2344, 2.5703, 5.332, 7.4063], 1e-3
    )
    for table in (first, second):
        gap_db = table.threshold_db - 10 * np.log10(2**table.efficiency - 1)
        assert gap_db.min() > 2 and gap_db.max() < 5.5


@pytest.mark.parametrize(
    "given, message",
    [
        ({"block_error": 0.0}, "block_error must be"),
        ({"block_error": 0.51}, "block_error must be"),
        ({"weights": -1.0}, "weights must be"),
        ({"margin_db": np.nan}, "margin_db must be"),
        ({"mcs_table": 3}, "mcs_table must be 1 or 2"),
        ({"receive_antennas": 3}, "receive_antennas=3 must divide the 4 rows"),
        ({"receive_antennas": 0}, "receive_antennas must be"),
        ({"tone_group": 0}, "tone_group must be"),
        ({"tone_group": 1.5}, "tone_group must be"),
        ({"subcarriers": 19}, "subcarriers must be at least the 20 tones"),
        ({"subcarriers": 10**9}, "subcarriers must be at most"),
        ({"symbols": 15}, "symbols must be at most 14"),
        ({"max_layers": 0}, "max_layers must be"),
        ({"max_rate": -1.0}, "max_rate must be"),
        ({"max_rate": np.nan}, "max_rate must be"),
        ({"total_power": None}, "total_power"),
        ({"error_variance": None}, "error_variance"),
    ],
)
def test_a_value_out_of_range_is_named(design, h, given, message):
    with pytest.raises(ValueError, match=message):
        design(h, **given)


@pytest.mark.slow
def test_a_built_in_table_that_was_traced_in_single_precision_still_serves_in_double():
    jax.jit(lambda x: x * jax.numpy.asarray(oj.McsTable.nr().beta))(1.0)
    with jax.enable_x64(True):
        link = {"total_power": 1, "noise_power": 1, "error_variance": 0}
        assert oj.precode_band(np.ones((2, 1, 2), complex), **link).served.all()


def test_wrong_shapes_say_what_is_missing(h):
    link = {"total_power": 1, "error_variance": 0}
    with pytest.raises(ValueError, match="A single tone needs an axis of size 1"):
        oj.precode_band(h[0, 0], noise_power=1, **link)
    with pytest.raises(ValueError, match="give it a tone axis of size 1"):
        oj.precode_band(h, noise_power=np.ones((BANDS, 4)), **link)
    with pytest.raises(ValueError, match="the plan's shape"):
        oj.block_margin(h[:, :3], planned(h), noise_power=1)


def test_users_who_cannot_be_served_are_left_out(design, h):
    h[0, :, 1] = h[1] = 0
    h[2, :, 2] = np.nan
    weights, active = np.ones((BANDS, 4)), np.ones((BANDS, 4), bool)
    weights[3, 0] = weights[4] = active[2, 2] = active[5] = 0
    plan = design(h, weights=weights, active=active)
    names = "PARTIAL INFEASIBLE OK PARTIAL INFEASIBLE OK OK OK"
    assert [Status(each).name for each in plan.status] == names.split()
    np.testing.assert_array_equal(plan.served, active & (weights > 0) & h.any((1, 3)))
    assert np.isfinite(plan.w).all() and not plan.w.transpose(0, 3, 1, 2)[~plan.served].any()
    assert (plan.mcs[~plan.served] == -1).all() and not plan.rate[~plan.served].any()


def test_what_is_not_finite_spoils_its_own_band_alone(design, h):
    usual = design(h)
    h[0, 7, 1, 2], h[1, 0, 0, 0] = np.nan, np.inf
    plan = design(h)
    assert (plan.status[:2] == Status.INVALID_INPUT).all() and not plan.w[:2].any()
    np.testing.assert_array_equal(plan.w[2:], usual.w[2:])


def test_a_budget_is_infeasible_just_when_it_reaches_no_mcs(design, h):
    h = h[:1, :1].repeat(BANDS, 0).repeat(BAND[1], 1)
    least = 10 ** (TABLE.threshold_db[0] / 10) / (abs(h[0, 0]) ** 2).sum(-1).max()
    shares = np.array([1e-20, 1e-3, 0.5, 0.99, 1.01, 1.1, 1.5, 2.5])
    plan = design(h, total_power=least * shares, error_variance=0.0)
    np.testing.assert_array_equal(
        plan.status, np.where(shares < 1, Status.INFEASIBLE, Status.PARTIAL)
    )
    assert (margins(h, plan)[plan.served] >= 0).all() and not plan.w[:4].any()
    with pytest.raises(RuntimeError, match="no user reaches the lowest MCS"):
        plan.raise_on_failure()


def test_traced_values_and_tables_that_are_out_of_range_mark_their_band(h):
    def design(block_error, threshold_db):
        table = oj.McsTable(**COLUMNS | {"threshold_db": threshold_db})
        link = {"total_power": 10, "noise_power": 1, "error_variance": 0.01}
        return oj.precode_band(h[0, :2], **link, block_error=block_error, mcs_table=table)

    thresholds = np.array([[1, 6, 13], [1, 6, 13], [1, 13, 6], [1, np.nan, 13]], np.float32)
    plan = on_host(jax.vmap(design)(np.array([0.1, 0.7, 0.1, 0.1], np.float32), thresholds))
    assert plan.ok[0] and (plan.status[1:] == Status.INVALID_INPUT).all()


def test_a_plan_is_judged_on_a_channel_traced_or_not_and_on_a_forecast_as_if_exact(rng):
    soundings = gaussian(rng, (1, 4, 2, 4), np.complex64).repeat(3, 0)
    forecast = oj.predict(soundings)
    plan = oj.precode_band(forecast, total_power=10.0, noise_power=1.0)
    margin = jax.jit(lambda h: oj.block_margin(h, plan, noise_power=1.0))(soundings[0])
    assert (margin >= 0).any()
    on_forecast = oj.block_margin(forecast, plan, noise_power=1.0)
    np.testing.assert_array_equal(on_forecast, oj.block_margin(forecast.h, plan, noise_power=1.0))

import numpy as np
import pytest
import scipy.stats

from offsetjax.datasets._results.seen import Seen, stated
from offsetjax.datasets._results.tally import Rates


def figures(margin, per_drop, chunk=10**9):
    seen = Seen(per_drop, 1)
    for start in range(0, len(margin), chunk):
        seen.add(start, margin[start : start + chunk])
    return seen.figures()


@pytest.mark.parametrize("chunk", [1, 4, 7, 12])
@pytest.mark.parametrize("steps", [6, 30])
def test_chunks_leave_no_trace(rng, chunk, steps):
    margin = np.where(rng.random((30, 2, 3)) < 0.1, np.nan, rng.exponential(4, (30, 2, 3)))
    got = figures(margin, steps, chunk)
    assert got == figures(margin, steps)
    assert got[0] == np.mean(margin[~np.isnan(margin)] < 1)


def test_the_interval_covers_when_a_users_misses_come_together(rng):
    covered = naive = 0
    for _ in range(200):
        missed = rng.random((20, 100, 1, 4)) < rng.beta(1, 19, (20, 1, 1, 4))
        low, high = figures(np.where(missed, 0.5, 2).reshape(-1, 1, 4), 100)[1]
        covered += low < 0.05 < high
        naive += scipy.stats.binomtest(int(missed.sum()), missed.size, 0.05).pvalue > 0.05
    assert naive < 150 and 180 <= covered < 200


def test_one_user_gets_a_narrow_interval_that_covers_bursts_of_misses(rng):
    intervals = []
    for _ in range(200):
        missed = rng.random((120, 10, 16)) < rng.beta(0.5, 9.5, (120, 1, 1))
        intervals.append(figures(np.where(missed, 0.5, 2).reshape(-1, 16, 1), 1200)[1])
    low, high = np.transpose(intervals)
    assert 180 <= np.sum((low < 0.05) & (high > 0.05)) < 200 and np.median(high - low) < 0.04


def test_no_miss_one_step_and_nobody():
    low, high = figures(np.full((500, 1, 2), 2.0), 5)[1]
    assert low == 0 and high == pytest.approx(3.7 / 1000, rel=0.05)
    assert figures(np.full((1, 5, 1), 2.0), 1)[1] == (0, 1)
    assert figures(np.full((5, 1, 1), np.nan), 5) == (None, None, 0)


def test_the_goodput_is_unknown_if_no_served_user_was_judged():
    def figures(served):
        rates, margin = Rates(sinr_db=0), np.full((2, 1, 1), np.nan)
        rates.add({"served": np.array(served), "seen_margin": margin, "empty": np.zeros(2, bool)})
        return rates.figures()

    assert figures([[True], [False]]) == {"mean_rate": 0.5}
    assert figures([[False], [False]]) == {"mean_rate": 0, "goodput": 0}


@pytest.mark.parametrize(("asked", "word"), [(0.01, "missed"), (0.03, "neither"), (0.05, "kept")])
def test_the_whole_interval_decides_the_verdict(asked, word):
    assert word in stated(0.03, (0.02, 0.04), asked)

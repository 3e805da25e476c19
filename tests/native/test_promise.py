"""A short run of the benchmark `promise` in every build."""

import pytest

from benchmarks.promise.trials import trial

CASES = [
    *[(name, "variance") for name in ("exact", "budget", "max_outage", "sum_rate", "fair_rate")],
    ("budget_between", "factor"),
    ("rate_in_limits", "nmse"),
]


@pytest.mark.parametrize(("name", "form"), CASES)
def test_no_wrong_answer_among_hard_realizations(build, name, form):
    row = trial(name, form, 4000, [(3, 4)])
    assert row["faults"] == [] and row["solved"] > 2000

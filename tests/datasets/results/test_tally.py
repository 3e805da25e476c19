import numpy as np
import pytest

from offsetjax.datasets._results.tally import _Median


@pytest.mark.parametrize(("count", "error"), [(1000, 0), (1001, 0), (200_000, 1 / 8000)])
def test_the_median_is_numpys_however_the_values_arrive(rng, count, error):
    values, found = rng.lognormal(size=count), set()
    for parts in (1, 7):
        median = _Median()
        for part in np.array_split(values, parts):
            median.add(part)
        found.add(median.value())
    (value,) = found
    assert value == pytest.approx(np.median(values), rel=error, abs=0)

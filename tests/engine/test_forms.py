"""Each entry point gives the same in pure JAX and in the GPU's form as on the default path."""

import jax
import numpy as np
import pytest
from entry_points import ENTRY_POINTS
from support import gaussian

from offsetjax._native import library

# On the default path these are pure JAX already, but for two passes over the antennas.
UNFUSED = (
    *("supplied", "one_shot", "budget", "optimal_exact", "refine", "directions", "sinr"),
    *("layers", "learn_error", "simulate_outage", "add_error"),
)
# The phases of a factor's rows and of a layer are free.
UP_TO_PHASES = ("layers", "learn_error", "predict")


def troubled():
    h = gaussian(np.random.default_rng(0), (40, 3, 6), np.complex64)
    w = 0.7 * np.linalg.pinv(h)
    h[0, 0, 0], h[1, 2], h[2, 0], h[3] = np.nan, 0, h[2, 1], 0
    return h, w


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_every_form_agrees_also_on_troubled_realizations(name, monkeypatch):
    def run(form):
        monkeypatch.setenv(library.SWITCH, form)
        result = np.asarray(jax.jit(lambda *given: ENTRY_POINTS[name](*given))(*troubled()))
        return abs(result) if name in UP_TO_PHASES else result

    want = run("auto")
    size = np.nanmean(abs(want))
    assert size > 0
    for form in [library.GPU_FORM] if name in UNFUSED else library.UNFUSED:
        close = np.isclose(run(form), want, rtol=5e-3, atol=5e-3 * size, equal_nan=True)
        same = close.reshape(len(want), -1).all(1)
        # A round may end, or a user be dropped, on either side of a tie. So may the twin users.
        assert same[[0, 1, 3]].all() and same.mean() >= 0.9, form

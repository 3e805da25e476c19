"""What nobody depends on may hold anything, and a plan's power is that of its beams."""

import jax
import numpy as np
import pytest
from bands import BAND, arguments
from support import gaussian, on_host

import offsetjax as oj
from offsetjax import reference

DESIGNS = {
    "direct": lambda given: oj.precode_band(**given),
    "traced": jax.jit(lambda given: oj.precode_band(**given)),
    "reference": lambda given: reference.precode_band(**given),
}


@pytest.mark.parametrize("form", DESIGNS)
def test_guards_and_users_of_no_weight_may_hold_nan(rng, form):
    h, weights = gaussian(rng, BAND, np.complex64), np.float32([1, 1, 0, 1])
    h[:, :3] = h[:, -1] = 0
    clean = {"h": h, **arguments(h, weights=weights)}
    spoilt = {name: np.array(x) for name, x in clean.items()}
    for name in ("h", "noise_power", "error_variance"):
        spoilt[name][:, :3] = spoilt[name][:, :, 2] = np.nan
    spoilt["block_error"][:, 2] = spoilt["h"][:, -1, 0] = np.nan
    # Somebody does depend on these: a tone that one user lacks, a part of a row, and a whole band.
    spoilt["h"][0, 5, 0] = spoilt["h"][1] = np.nan
    spoilt["h"][2, -1, 0, 0] = 1
    got, want = on_host(DESIGNS[form](spoilt)), on_host(DESIGNS[form](clean))
    assert (got.status[:3] == oj.Status.INVALID_INPUT).all() and want.ok.all()
    for ours, expected in zip(*map(jax.tree.leaves, (got, want)), strict=True):
        np.testing.assert_allclose(ours[3:], expected[3:], atol=1e-5)

    judge = reference.block_margin if form == "reference" else oj.block_margin
    margins = judge(spoilt["h"], got, noise_power=spoilt["noise_power"])
    np.testing.assert_allclose(margins[3:], judge(h, want, noise_power=1.0)[3:], atol=1e-3)


def test_a_value_that_somebody_depends_on_is_still_refused(rng):
    h, noise = gaussian(rng, BAND, np.complex64), np.ones(BAND[:-1])
    h[:, 0], noise[:, :2] = 0, np.nan
    with pytest.raises(ValueError, match="noise_power must be positive"):
        oj.precode_band(h, **arguments(h, noise_power=noise))


@pytest.mark.parametrize("form", ["direct", "reference"])
def test_the_power_is_that_of_the_beams_where_users_lack_tones(rng, form):
    h = gaussian(rng, BAND, np.complex64)
    h[:, 2::2, :2] = h[:, 3::4, 2:] = h[:, :2] = 0
    plan = on_host(DESIGNS[form]({"h": h, **arguments(h)}))
    assert plan.ok.all() and (plan.power.sum(-1) <= 10).all()
    np.testing.assert_allclose(plan.power, (abs(plan.w[:, 2:]) ** 2).sum(2).mean(1), rtol=1e-3)

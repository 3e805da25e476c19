"""Whatever a design hands over, only a true answer is marked OK."""

import jax
import numpy as np
import pytest
from support import broken_promise, gaussian, sent

import offsetjax as oj
from offsetjax import reference
from offsetjax._engine.designs import pipeline
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._problem.error import Error
from offsetjax._problem.flat import flatten
from offsetjax._problem.method import Method
from offsetjax._problem.request import check_request, with_antenna_power
from offsetjax.reference._api import precode as reference_precode

LINK = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.01}
# For each realization, factors on the powers and the offsets. The first is left as it was.
SPOILT = np.float32([[1, 1], [0.9, 1], [1.001, 1], [1, 1.02], [1, 0.01], [np.nan, 1], [-1, 1]]).T


def statuses(monkeypatch, h, method, values, antenna_power=None):
    honest = pipeline._design

    def spoilt(*arguments):
        made = honest(*arguments)
        return made._replace(power=made.power * SPOILT[0], offset=made.offset * SPOILT[1])

    monkeypatch.setattr(pipeline, "_design", spoilt)
    request = check_request(h, {"sinr_db": 6.0, "noise_power": 0.05, **values}, Error(0.01))
    if antenna_power is not None:
        request = with_antenna_power(request, antenna_power, 1)
    design = standard_promotion(lambda request: pipeline._all_stages(method, flatten(request)))
    p = jax.jit(design)(request)
    assert not np.asarray(p.w)[~np.asarray(p.ok)].any()
    return p.ok.tolist()


@pytest.fixture
def h(rng):
    return gaussian(rng, (1, 2, 8), np.complex64).repeat(SPOILT.shape[1], 0)


def test_a_spoilt_least_power_design_fails(monkeypatch, h):
    ok = statuses(monkeypatch, h, Method("zf"), {"offset": 2.0})
    assert ok == [True, False, True, False, False, False, False]


@pytest.mark.parametrize("limit", ["total", pytest.param("antennas", marks=pytest.mark.slow)])
def test_a_spoilt_budget_design_fails(monkeypatch, h, limit):
    values = {"total_power": 0.4, "min_offset": 1.0}
    each = 0.04 if limit == "antennas" else None
    ok = statuses(monkeypatch, h, Method("zf", objective="fair"), values, each)
    assert ok == [True, False, False, False, False, False, False]


def test_a_spoilt_reference_design_fails(monkeypatch, h):
    honest = reference_precode.load_power
    monkeypatch.setattr(reference_precode, "load_power", lambda *given: 0.9 * honest(*given))
    assert reference.precode(h[0], **LINK, offset=2).status == oj.Status.INACCURATE


def test_a_perfect_estimate_beside_rough_ones_keeps_its_sinr(rng):
    """Any shortfall is then a certain outage, and no lower offset can make up for it."""
    h = gaussian(rng, (96, 4, 8), np.complex64) * np.float32([[1], [0.01], [0.1], [1]])
    link = LINK | {"noise_power": 1e-4, "error_variance": np.float32([0, 1e-8, 1e-6, 1e-4])}
    p = oj.precode_within_budget(h, **link, total_power=100.0, max_outage=0.01)
    assert p.served[:, 0].all() and p.served.mean() > 0.9
    assert (reference.sinr(h, p.w, noise_power=1e-4)[:, 0] >= 10**0.6).all()
    assert broken_promise(h, p, **link).max() <= 1 and (sent(p.w).sum(-1) <= 100).all()


def test_a_faint_relative_error_does_not_vanish_in_small_units(rng):
    h = 1e-13 * gaussian(rng, (96, 4, 8), np.complex64)
    link = {"sinr_db": 6.0, "noise_power": 1e-28}
    p = oj.precode_within_budget(h, **link, error_nmse_db=-130.0, antenna_power=1.0)
    variance = 1e-13 * np.mean(abs(h.astype(complex)) ** 2, -1)
    assert p.ok.all() and broken_promise(h, p, **link, error_variance=variance).max() <= 1

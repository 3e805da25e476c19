"""What a call gives with no option."""

import jax
import numpy as np
import pytest
from support import SHAPE, conic, covariance_of, factor_for, gaussian, on_host, per_user, slow

import offsetjax as oj
from offsetjax import reference

LINK = {"sinr_db": 9.0, "noise_power": 0.05, "error_variance": 0.01}


@pytest.mark.parametrize("engine", [oj, reference])
@pytest.mark.parametrize("outage", [1e-2, 1e-5])
def test_the_outage_asked_for_is_the_true_one_and_the_papers_rule_goes_by_name(rng, engine, outage):
    h = gaussian(rng, (2, 4, 8), np.complex64)

    def seen(**options):
        p = on_host(engine.precode(h, **LINK, outage=outage, **options))
        assert p.ok.all()
        return p, reference.outage_probability(h, p, **LINK) / outage

    np.testing.assert_allclose(seen()[1], 1, rtol=0.01)
    for named in ({"outage_model": "gaussian"}, {"loading": "simplified"}):
        p, ratio = seen(**named)
        np.testing.assert_allclose(p.offset, 2.32635 if outage == 1e-2 else 4.26489, rtol=1e-5)
        assert abs(ratio - 1).max() > 0.1


@pytest.mark.parametrize(
    "directions", ["hardening", "zf", "rzf", "mrt", *slow("one_shot", "supplied")]
)
def test_every_direction_rule_meets_the_true_outage(rng, directions):
    h, link = gaussian(rng, dtype=np.complex64), LINK | {"sinr_db": 0.0, "error_variance": 0.03}
    directions = np.linalg.pinv(h) if directions == "supplied" else directions
    p = on_host(oj.precode(h, **link, outage=1e-3, directions=directions))
    ok = np.flatnonzero(p.ok)[:8]
    assert len(ok) == 8
    np.testing.assert_allclose(
        reference.outage_probability(h[ok], p.w[ok], **link), 1e-3, rtol=0.01
    )


@pytest.mark.slow
def test_a_covariance_gets_the_beams_of_its_factor(rng):
    h = gaussian(rng, dtype=np.complex64)
    factor, link = factor_for(rng, h, 0.2), {"sinr_db": 6.0, "noise_power": 0.05, "outage": 0.01}
    want = on_host(oj.precode(h, **link, error_factor=factor))
    got = on_host(oj.precode(h, **link, error_covariance=covariance_of(factor).astype(h.dtype)))
    plain = oj.precode(h, **link, error_factor=factor, directions="constant_offset")
    assert got.ok.sum() >= want.ok.sum() - 1 > plain.ok.sum()
    both = got.ok & want.ok
    assert np.median(got.power.sum(1)[both] / want.power.sum(1)[both]) < 1.02
    ok = np.flatnonzero(got.ok)[:8]
    del link["outage"]
    seen = reference.outage_probability(h[ok], got.w[ok], **link, error_factor=factor[ok])
    np.testing.assert_allclose(seen, 0.01, rtol=0.01)


ASK = {"sinr_db": 0.0, "noise_power": 0.1}
TAKERS = {
    "precode": lambda m, h, w, e: m.precode(h, **e, **ASK, offset=2.0),
    "budget": lambda m, h, w, e: m.precode_within_budget(h, **e, **ASK, total_power=1.0),
    "rate": lambda m, h, w, e: m.precode_for_rate(
        h, **e, noise_power=0.1, total_power=1.0, outage=0.1
    ),
    "outage": lambda m, h, w, e: m.outage_probability(h, w, **e, **ASK),
    "assured": lambda m, h, w, e: m.assured_sinr(h, w, **e, noise_power=0.1, outage=0.1),
    "sinr": lambda m, h, w, e: m.sinr(h, w, noise_power=0.1),
    "directions": lambda m, h, w, e: m.directions.zf(h),
    "simulate": lambda m, h, w, e: m.simulate_outage(
        jax.random.key(0), h, w, **e, **ASK, samples=99
    ),
    "refine": lambda m, h, w, e: m.refine(h, w, **e, **ASK, steps=1),
    "conic": lambda m, h, w, e: conic().load(h, **e, **ASK, directions=w, offset=1.0),
}


def soundings():
    rng, shape = np.random.default_rng(0), (8, 2, 2, 4)
    return gaussian(rng, shape[1:], np.complex64) + 0.1 * gaussian(rng, shape, np.complex64)


@pytest.mark.parametrize(
    ("engine", "name"),
    [
        *[(oj, name) for name in list(TAKERS)[:8]],
        pytest.param(oj, "refine", marks=pytest.mark.slow),
        *[(reference, name) for name in [*list(TAKERS)[:6], "conic"]],
    ],
)
def test_a_forecast_stands_for_its_channel_and_its_error(engine, name):
    forecast = engine.predict(soundings())
    w = 0.4 * np.linalg.pinv(forecast.h)
    got = jax.tree.leaves(TAKERS[name](engine, forecast, w, {}))
    want = jax.tree.leaves(TAKERS[name](engine, forecast.h, w, forecast.error))
    assert np.any(want[0]) and not np.all(want[0] == 1)
    jax.tree.map(np.testing.assert_array_equal, got, want)


def test_true_channels_are_drawn_with_a_forecasts_own_error():
    forecast, key = oj.predict(soundings()), jax.random.key(0)
    drawn = oj.channels.add_error(key, forecast)
    assert np.all(drawn != forecast.h)
    np.testing.assert_array_equal(drawn, oj.channels.add_error(key, forecast.h, **forecast.error))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda f, x: oj.precode(f, **LINK, outage=0.01), "brings its own error"),
        (lambda f, x: oj.learn_error(f, f), "an object of type Forecast"),
        (lambda f, x: oj.layers(x, x), "an array of shape"),
        (lambda f, x: oj.precode(x, **LINK, offset=1, loading=x), "an array of shape"),
        (lambda f, x: oj.precode(x, **LINK, offset=1, loading=x.tolist()), "loading must be"),
        (lambda f, x: oj.predict(x, ahead=x.real), "an array of shape"),
        (lambda f, x: oj.precode_band(f, total_power=1, noise_power=1, mcs_table=x), "shape"),
        (
            lambda f, x: oj.precode_within_budget(
                x, **LINK, total_power=1, min_offset=2 + abs(x[..., 0, 0]), max_offset=1
            ),
            "must not exceed",
        ),
    ],
)
def test_no_message_prints_a_whole_array(call, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        call(oj.predict(soundings()), soundings())
    assert len(str(refusal.value)) < 200


@pytest.mark.parametrize("form", ["direct", "traced", "reference"])
def test_a_user_of_no_weight_may_hold_anything(rng, form):
    h = gaussian(rng, (3, 4, 8), np.complex64)
    weights = np.float32([[1, 1, 0, 1], [0, 0, 0, 0], [1, 1, 1, 1]])
    clean = per_user(h, {"noise_power": 0.1, "error_variance": 0.01}, active=None)
    clean |= {"h": h, "weights": weights, "error_factor": factor_for(rng, h)}
    spoilt = {name: np.array(x) for name, x in clean.items()}
    for name in spoilt.keys() - {"weights"}:
        spoilt[name][weights == 0] = np.nan
    spoilt["h"][2, 0, 0] = np.nan

    def design(given):
        engine = reference if form == "reference" else oj
        return engine.precode_for_rate(**given, total_power=1.0, outage=0.1)

    got, want = map(jax.jit(design) if form == "traced" else design, (spoilt, clean))
    assert got.status.tolist() == [oj.Status.PARTIAL, oj.Status.INFEASIBLE, oj.Status.INVALID_INPUT]
    np.testing.assert_array_equal(got.w[:2], want.w[:2])


def covariances(h):
    """For the users in turn: sound; negative along h; negative only away from it; not Hermitian."""
    unit = h / np.linalg.norm(h, axis=-1, keepdims=True)
    away = np.linalg.svd(h)[2][-1]
    matrices = np.tile(0.01 * np.eye(h.shape[-1], dtype=h.dtype), (len(h), 1, 1))
    matrices[1] -= 0.02 * np.outer(unit[1].conj(), unit[1])
    matrices[2] -= 0.02 * np.outer(away.conj(), away)
    matrices[3, 0, 1] = 0.005
    return matrices


JUDGED = {"sinr_db": 6.0, "noise_power": 1.0}
REFUSALS = {
    "outage": lambda h, w, e: oj.outage_probability(h, w, **JUDGED, **e) == 1,
    "assured": lambda h, w, e: oj.assured_sinr(h, w, noise_power=1.0, outage=0.1, **e) == 0,
    "simulate": lambda h, w, e: (
        oj.simulate_outage(jax.random.key(0), h, w, **JUDGED, **e, samples=9) == 1
    ),
    "add_error": lambda h, w, e: jax.numpy.isnan(
        oj.channels.add_error(jax.random.key(0), h, **e)[:, 0]
    ),
    "precode": lambda h, w, e: (
        oj.precode(
            jax.numpy.stack([h] * 4),
            **JUDGED,
            **e,
            offset=1.0,
            directions="zf",
            active=np.eye(4) > 0,
        ).status
        == oj.Status.INVALID_INPUT
    ),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_trace_does_not_hide_a_matrix_that_is_no_covariance(rng, name):
    h = gaussian(rng, SHAPE[1:], np.complex64)
    refused = jax.jit(lambda e: REFUSALS[name](h, 30 * np.linalg.pinv(h), e))
    assert refused({"error_covariance": covariances(h)}).tolist() == [False, True, True, True]

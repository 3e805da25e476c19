"""Every way into the engine, as a function of h, (..., K, Nt), and w, (..., Nt, K)."""

import jax
import jax.numpy as jnp
from support import DEFAULTS, RULES

import offsetjax as oj

JUDGED = {name: DEFAULTS[name] for name in ("sinr_db", "noise_power", "error_variance")}
UNTARGETED = {name: DEFAULTS[name] for name in ("noise_power", "error_variance")}
KEY = jax.random.key(0)


def covariances(h):
    return 0.01 * jnp.eye(h.shape[-1])[None, None] * (1 + abs(h[..., :1, :1, None]))


def budget(h, w):
    link = {"sinr_db": 6, "noise_power": 1, "error_covariance": 0.01 * jnp.eye(h.shape[-1])}
    return oj.precode_within_budget(
        h, **link, total_power=1, min_offset=2, objective="average", directions="constant_offset"
    ).w


def forecast_error(h, w):
    """Of a channel that drifts, since soundings with nothing in common serve nobody."""
    soundings = jnp.stack([h, h + 0.2 * w.mT], 1)[:, :, None]
    return oj.predict(soundings, sounding_noise=1e-3).error["error_factor"][:, 0]


def band(h, w):
    h = jnp.stack([h, w.mT], 1)
    plan = oj.precode_band(h, **UNTARGETED, total_power=1)
    return jnp.maximum(oj.block_margin(h, plan, noise_power=1), -100)


def handsets(h, w):
    h = jnp.stack([h, w.mT, h + w.mT], 1)
    frame = {"receive_antennas": 3, "tone_group": 2, "subcarriers": 36, "max_rate": 9}
    plan = oj.precode_band(h, **UNTARGETED, **frame, total_power=1)
    return jnp.maximum(oj.block_margin(h, plan, noise_power=1), -100)


ENTRY_POINTS = {
    **{rule: lambda h, w, d=rule: oj.precode(h, **DEFAULTS, directions=d).w for rule in RULES},
    "true_outage": lambda h, w: oj.precode(h, **JUDGED, outage=0.01).w,
    "supplied": lambda h, w: oj.precode(h, **DEFAULTS, directions=w, loading="simplified").w,
    "one_shot": lambda h, w: oj.precode(h, **DEFAULTS, directions="one_shot").w,
    "budget": budget,
    "error_aware": lambda h, w: oj.precode(h, **DEFAULTS, error_factor=0.03 * h[:, :, None] ** 2).w,
    "max_outage": lambda h, w: (
        oj.precode_within_budget(h, **JUDGED, total_power=1, max_outage=0.01).w
    ),
    "rate_within_limits": lambda h, w: (
        oj.precode_for_rate(h, **UNTARGETED, antenna_power=0.1, outage=0.1).w
    ),
    "layers": lambda h, w: oj.layers(h[:, None], 2).rows,
    "learn_error": lambda h, w: (
        oj.learn_error(h[:, :, None], w.mT[:, :, None], rank=2).error_factor
    ),
    "predict": forecast_error,
    "band": band,
    "handsets": handsets,
    "optimal_exact": lambda h, w: oj.precode(h, **JUDGED, outage=0.01, directions="optimal").w,
    "outage_probability": lambda h, w: oj.outage_probability(h, w, **JUDGED),
    "assured_sinr": lambda h, w: oj.assured_sinr(h, w, **UNTARGETED, outage=0.1),
    "refine": lambda h, w: oj.refine(h, w, **JUDGED, steps=2).w,
    "directions": lambda h, w: oj.directions.rzf(h, 0.1),
    "sinr": lambda h, w: oj.sinr(h, w, noise_power=0.1),
    "simulate_outage": lambda h, w: oj.simulate_outage(KEY, h, w, **JUDGED, samples=8),
    "add_error": lambda h, w: oj.channels.add_error(KEY, h, error_covariance=covariances(h)),
}


def with_gradient(name):
    def value_and_gradient(h, w):
        value, pull_back = jax.vjp(ENTRY_POINTS[name], h, w)
        return value, pull_back(jnp.ones_like(value))

    return value_and_gradient


def abstract_arguments(size):
    return [jax.ShapeDtypeStruct((size, *shape), "complex64") for shape in [(3, 6), (6, 3)]]

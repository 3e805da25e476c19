"""Every way into the engine, as a function of h, (..., 3, 6), and w, (..., 6, 3)."""

import jax
import jax.numpy as jnp
from support import DEFAULTS, RULES

import offsetjax as oj

JUDGED = {name: DEFAULTS[name] for name in ("sinr_db", "noise_power", "error_variance")}
ENTRY_POINTS = {
    **{rule: lambda h, w, d=rule: oj.precode(h, **DEFAULTS, directions=d).w for rule in RULES},
    "supplied": lambda h, w: oj.precode(h, **DEFAULTS, directions=w, loading="simplified").w,
    "one_shot": lambda h, w: oj.precode(h, **DEFAULTS, directions="one_shot").w,
    "budget": lambda h, w: (
        oj.precode_within_budget(
            h,
            total_power=1,
            min_offset=2,
            objective="average",
            sinr_db=6,
            noise_power=1,
            error_covariance=jnp.eye(6),
        ).w
    ),
    "optimal_exact": lambda h, w: (
        oj.precode(h, **JUDGED, outage=0.01, outage_model="exact", directions="optimal").w
    ),
    "outage_probability": lambda h, w: oj.outage_probability(h, w, **JUDGED),
    "refine": lambda h, w: oj.refine(h, w, **JUDGED).w,
    "directions": lambda h, w: oj.directions.rzf(h, 0.1),
    "sinr": lambda h, w: oj.sinr(h, w, noise_power=0.1),
    "simulate_outage": lambda h, w: oj.simulate_outage(jax.random.key(0), h, w, **JUDGED),
}


def with_gradient(name):
    def value_and_gradient(h, w):
        value, pull_back = jax.vjp(ENTRY_POINTS[name], h, w)
        return value, pull_back(jnp.ones_like(value))

    return value_and_gradient


def abstract_arguments(size):
    return [jax.ShapeDtypeStruct((size, *shape), "complex64") for shape in [(3, 6), (6, 3)]]

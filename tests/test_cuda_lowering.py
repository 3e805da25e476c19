"""The GPU path is checked by lowering it, which needs no GPU and says nothing of its speed."""

import re

import jax
import jax.numpy as jnp
import pytest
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


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_products_are_at_the_highest_precision_and_nothing_calls_the_host(name):
    def value_and_gradient(h, w):
        value, pull_back = jax.vjp(ENTRY_POINTS[name], h, w)
        return value, pull_back(jnp.ones_like(value))

    shapes = [jax.ShapeDtypeStruct(shape, "complex64") for shape in [(5, 3, 6), (5, 6, 3)]]
    text = jax.export.export(jax.jit(value_and_gradient), platforms=["cuda"])(*shapes).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    calls = re.findall(r"custom_call @(\w+)", text)
    assert not [call for call in calls if re.search("callback|lapack|offsetjax", call)]

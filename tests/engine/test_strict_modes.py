"""JAX's guards. The whole suite runs under strict promotion; here is what it would not reach."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from entry_points import JUDGED, UNTARGETED, abstract_arguments, with_gradient
from support import DEFAULTS, gaussian, mesh_of, slow

import offsetjax as oj

KEY, SHAPE = jax.random.key(0), (4, 2, 8)

# Each is given JAX arrays and Python scalars alone.
EAGER = {
    "precode": lambda h, w: oj.precode(h, **DEFAULTS).ok,
    "budget": lambda h, w: oj.precode_within_budget(h, **JUDGED, total_power=1, antenna_power=0.2),
    "rate": lambda h, w: oj.precode_for_rate(h, **UNTARGETED, total_power=1, outage=0.1),
    "outage_probability": lambda h, w: oj.outage_probability(h, w, **JUDGED),
    "assured_sinr": lambda h, w: oj.assured_sinr(h, w, **UNTARGETED, outage=0.1),
    "sinr": lambda h, w: oj.sinr(h, w, noise_power=np.float32(0.1)),
    "layers": lambda h, w: oj.layers(h, 1),
    "rayleigh": lambda h, w: oj.channels.rayleigh(KEY, SHAPE),
    "strong_users": lambda h, w: oj.channels.strong_users(h, sinr_db=6, noise_power=1),
    "correlation": lambda h, w: oj.channels.exponential_correlation(8, 0.5),
}
SLOW_EAGER = {
    "directions": lambda h, w: oj.directions.rzf(h, 0.1),
    "refine": lambda h, w: oj.refine(h, w, **JUDGED, steps=1),
    "simulate_outage": lambda h, w: oj.simulate_outage(KEY, h, w, **JUDGED, samples=8),
    "learn_error": lambda h, w: oj.learn_error(h, h, rank=1),
    "predict": lambda h, w: oj.predict(jnp.stack([h, h]), sounding_noise=0.1).update(h).error,
    "cell": lambda h, w: oj.channels.cell(KEY, SHAPE),
    "multipath": lambda h, w: oj.channels.multipath(KEY, (1, *SHAPE)),
    "correlated": lambda h, w: oj.channels.correlated(
        KEY, SHAPE, covariance=(w @ w.conj().mT)[:, None]
    ),
    "estimate": lambda h, w: oj.channels.estimate(KEY, h, gain=1, error_variance=0.1),
    "add_error": lambda h, w: oj.channels.add_error(KEY, h, error_nmse_db=-20),
}


@pytest.fixture
def h(rng):
    return jnp.asarray(gaussian(rng, SHAPE, np.complex64))


def test_the_suite_is_strict_and_a_call_leaves_it_so(h):
    oj.sinr(h, h.mT, noise_power=1)
    with pytest.raises(ValueError, match="rank_promotion"):
        h + h[0]
    with pytest.raises(ValueError, match="implicit dtype promotion"):
        h + h.real.astype("int32")


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["jax", "gpu"])
@pytest.mark.parametrize("name", ["constant_offset", "assured_sinr", "layers"])
def test_the_rules_that_jax_traces_late_are_not_strict(monkeypatch, name, kernel):
    monkeypatch.setenv("OFFSETJAX_KERNEL", kernel)

    def second(h, w):
        return jax.jvp(with_gradient(name), (h, w), (h, w))[1][1]

    shapes = [jax.ShapeDtypeStruct((2, *x.shape), x.dtype) for x in abstract_arguments(5)]
    found = jax.jit(jax.vmap(second)).lower(*shapes).out_info
    chex.assert_trees_all_equal_shapes_and_dtypes(list(found), shapes)


def test_limits_on_the_antennas_may_be_a_jax_array(h):
    got, want = (
        oj.precode_within_budget(h, **JUDGED, antenna_power=limit)
        for limit in (jnp.full((4, 1), 0.2), np.full((4, 8), 0.2))
    )
    chex.assert_trees_all_equal(got, want)


@pytest.mark.parametrize("name", [*EAGER, *slow(*SLOW_EAGER)])
def test_scalars_pass_the_transfer_guard(h, name):
    call, w = (EAGER | SLOW_EAGER)[name], h.conj().mT
    with jax.transfer_guard("disallow"):
        got = call(h, w)
    chex.assert_trees_all_equal(got, call(h, w))


def test_a_numpy_array_does_not_pass_the_transfer_guard(h):
    on_host = np.asarray(h)
    for given in ({"h": on_host}, {"h": h, "sinr_db": np.zeros(2, np.float32)}):
        with jax.transfer_guard("disallow"), pytest.raises(Exception, match="host-to-device"):
            oj.precode(**DEFAULTS | given)


def test_a_sharded_failure_is_reported_under_the_transfer_guard(h):
    mesh = mesh_of((4,), ("x",))
    sharded = jax.device_put(h.at[1].set(0), jax.NamedSharding(mesh, jax.P("x")))
    with jax.transfer_guard("disallow"):
        result = oj.precode(sharded, **DEFAULTS)
        assert jax.device_get(result.ok).tolist() == [True, False, True, True]
        with pytest.raises(RuntimeError, match="1 of 4 realizations failed"):
            result.raise_on_failure()

"""`vmap` over an explicitly sharded axis, where each item has a batch axis of its own."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from entry_points import JUDGED
from support import COLLECTIVES, DEFAULTS, gaussian, mesh_of, on_host, slow

import offsetjax as oj

SHAPE = (4, 6, 2, 8)
MESHES = {"line": ((4,), ("drop",)), "square": ((2, 2), ("drop", "tone"))}


def power(h, sinr_db=6.0):
    return oj.precode(h, **DEFAULTS | {"sinr_db": sinr_db}, directions="zf").power


def with_a_factor(h):
    """The tones of a drop share it."""
    return oj.precode(h, **DEFAULTS, error_factor=jnp.full((2, 1, 8), 0.03, h.dtype)).w


CALLS = {
    "precode": lambda h: oj.precode(h, **DEFAULTS),
    "factor": lambda h: oj.precode(h, **DEFAULTS, error_factor=0.03 * h[..., None, :] ** 2),
    "outage": lambda h: oj.outage_probability(h, 0.2 * h.conj().mT, **JUDGED),
    "layers": lambda h: oj.layers(h[..., None, :, :], 1),
    "shared_factor": with_a_factor,
    "budget": lambda h: oj.precode_within_budget(h, **JUDGED, total_power=1),
    "sinr": lambda h: oj.sinr(h, h.conj().mT, noise_power=1),
    "directions": lambda h: oj.directions.rzf(h, 0.1),
    "learn_error": lambda h: oj.learn_error(h[..., None, :], h[..., None, :] ** 2, rank=1)[:2],
    "gradient": jax.grad(lambda h: power(h).sum()),
}


@pytest.fixture
def h(rng):
    return gaussian(rng, SHAPE, np.complex64)


def spread(array, mesh):
    sizes, names = MESHES[mesh]
    spec = jax.P(*names[: array.ndim])
    return jax.device_put(array, jax.NamedSharding(mesh_of(sizes, names), spec))


def assert_each_device_works_alone(function, sharded, want):
    compiled = jax.jit(function).lower(sharded).compile()
    assert not COLLECTIVES.search(compiled.as_text())
    got = compiled(sharded)
    for leaf in jax.tree.leaves(got):
        assert leaf.sharding.spec[0] == "drop"
    chex.assert_trees_all_close(on_host(got), on_host(want), rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("name", [*list(CALLS)[:4], *slow(*list(CALLS)[4:])])
def test_each_device_maps_its_own_items(h, name, mesh):
    assert_each_device_works_alone(jax.vmap(CALLS[name]), spread(h, mesh), CALLS[name](h))


def test_nested_and_without_jit(h):
    design, sharded = CALLS["precode"], spread(h, "square")
    assert_each_device_works_alone(jax.vmap(jax.vmap(design)), sharded, design(h))
    got = jax.vmap(design, 1, 1)(sharded)
    chex.assert_trees_all_close(on_host(got), on_host(design(h)), rtol=2e-3, atol=1e-4)


def test_only_the_targets_are_mapped(h):
    targets = np.arange(4, dtype=np.float32)
    want = np.stack([power(h[0], target) for target in targets])
    sweep = jax.vmap(lambda target: power(h[0], target))
    assert_each_device_works_alone(sweep, spread(targets, "square"), want)


@pytest.mark.slow
def test_the_gradient_of_a_mapped_design(h):
    gradient = jax.grad(lambda h: jax.vmap(power)(h).sum())
    assert_each_device_works_alone(gradient, spread(h, "square"), CALLS["gradient"](h))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(), (6, 1)])
def test_the_gradient_for_a_shared_value_is_summed_over_just_what_shares_it(h, shape):
    target = np.full(shape, 6, np.float32)
    sharded, slope = spread(h, "square"), jax.grad(lambda h, db: power(h, db).sum(), 1)
    want = np.array([slope(drop, target) for drop in h])
    each = jax.jit(jax.vmap(slope, (0, None)))(sharded, target)
    total = jax.grad(lambda db, h: jax.vmap(power, (0, None))(h, db).sum())
    np.testing.assert_allclose(each, want, rtol=1e-3)
    np.testing.assert_allclose(jax.jit(total)(target, sharded), want.sum(0), rtol=1e-3)

import functools
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import PartitionSpec
from support import DEFAULTS, SHAPE, gaussian, mesh_of, precode

import offsetjax as oj

design = functools.partial(oj.precode, **DEFAULTS)


@pytest.fixture
def h(rng):
    return gaussian(rng, dtype=np.complex64)


def test_nested_vmap_over_channels_and_targets(h):
    targets = jnp.array([3.0, 6.0])
    got = jax.vmap(lambda db: jax.vmap(lambda one: design(one, sinr_db=db))(h))(targets)
    for w, target in zip(got.w, targets, strict=True):
        np.testing.assert_allclose(w, precode(h, sinr_db=target).w, atol=1e-4)


def test_scan(h):
    _, got = jax.lax.scan(lambda _, slot: (None, design(slot)), None, h.reshape(4, 24, 4, 8))
    np.testing.assert_allclose(got.w.reshape(96, 8, 4), precode(h).w, atol=1e-4)


def test_shard_map_over_targets_with_a_shared_channel(h):
    mesh, split = mesh_of((4,), ("x",)), PartitionSpec("x")
    sharded = jax.shard_map(
        lambda db: design(h, sinr_db=db[0]).power[None], mesh=mesh, in_specs=split, out_specs=split
    )
    got = jax.jit(sharded)(jax.device_put(jnp.arange(4.0), jax.NamedSharding(mesh, split)))
    np.testing.assert_allclose(np.asarray(got)[3], precode(h, sinr_db=3.0).power, rtol=1e-3)


def test_new_values_do_not_recompile(h, caplog):
    precode(h)
    with jax.log_compiles():
        precode(2 * h, sinr_db=3, noise_power=0.3, error_variance=0.002)
    assert "Compiling" not in caplog.text


def test_new_values_do_not_trace_a_callers_jit_again(h):
    chex.clear_trace_counter()
    traced_once = jax.jit(chex.assert_max_traces(lambda h, db: design(h, sinr_db=db).power, n=1))
    assert (traced_once(h, 3.0) < traced_once(h, 6.0)).all()


def test_with_and_without_jit(h):
    chex.assert_trees_all_close(jax.jit(design)(h), design(h), rtol=1e-3, atol=1e-5)


def test_a_result_is_a_pytree(h):
    result = precode(h)
    first = jax.tree.map(lambda leaf: leaf[0], result)
    assert isinstance(first, oj.Precoder)
    assert first.power.shape == first.offset.shape == first.served.shape == SHAPE[1:2]


def test_no_array_is_antennas_by_antennas():
    h = jax.ShapeDtypeStruct((2, 3, 1031), np.complex64)
    text = jax.jit(jax.grad(lambda h: design(h).power.sum())).lower(h).as_text()
    assert "x1031x" in text
    assert "1031x1031" not in text


def test_import_starts_no_backend_and_loads_no_extras():
    program = (
        "import sys, jax; before = dict(jax.config.values); import offsetjax;"
        "from jax._src.xla_bridge import backends_are_initialized as started;"
        "assert not started() and before == jax.config.values;"
        "assert not {'typer', 'cvxpy', 'optax', 'h5py', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from support import COLLECTIVES, DEFAULTS, gaussian, mesh_of, precode

import offsetjax as oj


def spread(array, kind, *axes):
    mesh = mesh_of((4,), ("x",), axis_types=(kind,))
    return jax.device_put(array, NamedSharding(mesh, PartitionSpec(*axes)))


def run_without_collectives(function, h):
    compiled = jax.jit(function).lower(h).compile()
    assert not COLLECTIVES.search(compiled.as_text())
    result = compiled(h)
    assert {shard.data.shape[0] for shard in result.addressable_shards} == {len(h) // 4}
    return np.asarray(result)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("mapped", [False, True])
def test_a_sharded_batch_stays_sharded(rng, kind, mapped):
    h = gaussian(rng, dtype=np.complex64)

    def design(h):
        return oj.precode(h, **DEFAULTS).w

    got = run_without_collectives(jax.vmap(design) if mapped else design, spread(h, kind, "x"))
    np.testing.assert_allclose(got, precode(h).w, atol=1e-4)


def test_without_jit_any_batch_axis_may_be_the_sharded_one(rng):
    h, sinr_db = gaussian(rng, dtype=np.complex64), rng.uniform(0, 6, (24, 1))
    sharded = spread(h.reshape(4, 24, 4, 8), AxisType.Explicit, None, "x")
    got = oj.precode(sharded, **{**DEFAULTS, "sinr_db": sinr_db}).w
    assert got.addressable_shards[0].data.shape == (4, 6, 8, 4)
    want = precode(h, sinr_db=np.tile(sinr_db, (4, 1))).w
    np.testing.assert_allclose(np.asarray(got).reshape(want.shape), want, atol=1e-4)


@pytest.mark.slow
def test_a_budget_and_its_true_outage_stay_sharded(rng):
    link = {"sinr_db": 6, "noise_power": 0.05, "error_variance": 0.01}

    def outage(h):
        design = oj.precode_within_budget(h, **link, total_power=1, min_offset=2, directions="zf")
        return oj.outage_probability(h, design, **link)

    h = gaussian(rng, dtype=np.complex64)
    assert np.median(run_without_collectives(outage, spread(h, AxisType.Auto, "x"))) < 0.02


def test_a_gradient_stays_sharded(rng):
    h = gaussian(rng, dtype=np.complex64)
    values = {"sinr_db": 6, "noise_power": 0.05, "error_nmse_db": -20, "offset": 2}
    gradient = jax.grad(lambda h: oj.precode(h, **values, directions="zf").power.sum())
    got = run_without_collectives(gradient, spread(h, AxisType.Auto, "x"))
    assert ((got * h).real.sum((1, 2)) < 0).all()

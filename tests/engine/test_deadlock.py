"""Sharded calls return when there are as many CPU devices as cores."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from entry_points import ENTRY_POINTS
from support import gaussian

import offsetjax as oj
from offsetjax._kernels.algebra import lapack

PROGRAM = """
import faulthandler, gc, os, sys
gc.set_threshold(100_000, 20, 100)
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax, numpy as np
from entry_points import with_gradient
from support import gaussian

mesh = jax.make_mesh((2,), ("x",), axis_types=(jax.sharding.AxisType.Auto,))
split = jax.sharding.PartitionSpec("x")
for name in sys.argv[1:]:
    heavy = name in ("optimal_exact", "error_aware", "rate_within_limits", "add_error")
    size = 256 if heavy else 2048
    h = gaussian(np.random.default_rng(0), (size, 8, 64), np.complex64)
    h, w = jax.device_put((h, 0.45 * np.linalg.pinv(h)), jax.NamedSharding(mesh, split))
    sharded = jax.shard_map(with_gradient(name), mesh=mesh, in_specs=split, out_specs=split)
    program = jax.jit(sharded).lower(h, w).compile()
    faulthandler.dump_traceback_later(240, exit=True)
    value, (by_h, _) = jax.device_get(program(h, w))
    faulthandler.cancel_dump_traceback_later()
    assert value.any() and np.isfinite(value).all() and np.isfinite(by_h).all(), name
    print(name, flush=True)
"""


# These call LAPACK, and are quick to compile.
FEW = pytest.param(["add_error", "layers", "learn_error"], marks=pytest.mark.slow, id="few")
QUARTERS = [
    pytest.param(list(ENTRY_POINTS)[part::4], marks=pytest.mark.release, id=f"quarter {part}")
    for part in range(4)
]


@pytest.mark.skipif(sys.platform != "linux", reason="pins the process to two cores")
@pytest.mark.parametrize("names", [FEW, *QUARTERS])
def test_every_entry_point_and_its_gradient_return(names):
    environment = {"JAX_NUM_CPU_DEVICES": "2", "PYTHONPATH": str(Path(__file__).parents[1])}
    environment["JAX_PLATFORMS"] = "cpu"
    printed = subprocess.check_output(
        [sys.executable, "-c", PROGRAM, *names], env=os.environ | environment, text=True
    )
    assert printed.split() == names


def test_lapack_is_called_only_where_it_is_grouped():
    allowed = {"lapack.py", "by_batches.py", "baselines.py"}  # the last is a rival, not the engine
    package = Path(oj.__file__).parent
    calls = re.compile(r"\b(jnp|lax|jax\.scipy)\.linalg\b")
    assert {x.name for x in package.rglob("*.py") if calls.search(x.read_text())} == allowed


@pytest.mark.skipif(not lapack._WAITS_ON_ITS_POOL, reason="this jaxlib needs no groups")
def test_groups_stay_small_under_vmap_and_grad():
    def loss(matrices):
        return lapack.eigh(matrices)[0].sum() + lapack.inverse(matrices).sum()

    text = jax.jit(jax.vmap(jax.grad(loss))).lower(jnp.zeros((50, 7, 8, 8))).as_text()
    shapes = re.findall(r"@lapack_\w+\(.*: \(tensor<([\dx]+)xf", text)
    work = [8 * math.prod(map(int, shape.split("x"))) for shape in shapes]
    assert work and max(work) <= lapack.MOST_WORK


def test_groups_give_each_matrix_its_own_answer(rng):
    matrices = gaussian(rng, (5, 21, 8, 8), np.complex64) + 6 * np.eye(8, dtype="f")
    matrices += matrices.conj().mT
    np.testing.assert_allclose(lapack.eigh(matrices)[0], np.linalg.eigvalsh(matrices), rtol=1e-4)
    want = np.linalg.inv(matrices)
    matrices[1, 2] = want[1, 2] = 0
    np.testing.assert_allclose(jax.vmap(lapack.inverse)(matrices), want, atol=1e-5)


@pytest.mark.parametrize("size", [3, 45])
def test_a_solve_by_blocks_and_one_that_is_not_definite(rng, size):
    root, sides = (gaussian(rng, (4, size, width), np.complex64) for width in (size, 2))
    matrices = root @ root.conj().mT + np.eye(size, dtype="f")
    want = np.linalg.solve(matrices, sides)
    matrices[1, -1, -1], want[1] = -1, 0
    np.testing.assert_allclose(jax.jit(lapack.solve_definite)(matrices, sides), want, atol=1e-4)

"""An export holds no fused kernel, so it runs where offsetjax is not."""

import re
import subprocess
import sys

import chex
import jax
import numpy as np
import pytest
from entry_points import ENTRY_POINTS, abstract_arguments
from support import DEFAULTS, gaussian, mesh_of, slow

import offsetjax as oj
from offsetjax._engine.transforms.exporting import unless_exported
from offsetjax._native import library

LOADER = """
import pathlib, sys, jax, numpy as np
call = jax.export.deserialize(bytearray(pathlib.Path("design").read_bytes())).call
h = np.load("h.npy")
np.savez("found.npz", call(h), *[jax.grad(lambda h: call(h).sum())(h) for _ in sys.argv[1:]])
assert "offsetjax" not in sys.modules
"""


def power(h):
    return oj.precode(h, **DEFAULTS).power


def our_calls(text):
    return re.findall(r"custom_call @offsetjax\w+", text)


@pytest.mark.parametrize("order", [0, *slow(1)])
def test_a_process_without_offsetjax_runs_an_export(rng, tmp_path, order):
    h = gaussian(rng, (4, 2, 8), np.complex64)
    np.save(tmp_path / "h.npy", h)
    exported = jax.export.export(jax.jit(power))(h)
    (tmp_path / "design").write_bytes(exported.serialize(vjp_order=order))
    subprocess.run([sys.executable, "-c", LOADER, *["gradient"] * order], cwd=tmp_path, check=True)
    want = [function(h) for function in (power, jax.grad(lambda h: power(h).sum()))[: 1 + order]]
    with np.load(tmp_path / "found.npz") as found:
        chex.assert_trees_all_close(list(found.values()), want, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "outage_probability",
        *slow("supplied", "budget", "error_aware", "rate_within_limits", "predict", "band"),
    ],
)
def test_no_export_calls_the_kernel(name):
    exported = jax.export.export(jax.jit(jax.vmap(ENTRY_POINTS[name])))
    shapes = [jax.ShapeDtypeStruct((2, *x.shape), x.dtype) for x in abstract_arguments(5)]
    assert not our_calls(exported(*shapes).mlir_module())


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit])
def test_an_export_over_a_mesh(rng, kind):
    h = gaussian(rng, (4, 2, 2, 8), np.complex64)
    mesh = mesh_of((4,), ("x",), axis_types=(kind,))
    sharded = jax.device_put(h, jax.NamedSharding(mesh, jax.P("x")))
    for function in (power, jax.vmap(power)):
        exported = jax.export.export(jax.jit(function))(sharded)
        assert exported.nr_devices == 4 and not our_calls(exported.mlir_module())
        chex.assert_trees_all_close(np.asarray(exported.call(sharded)), power(h), rtol=1e-3)


def test_an_export_leaves_the_same_function_fused():
    if not library.is_fused(library.selected()):
        pytest.skip("there is no kernel to keep")
    function, h = jax.jit(power), jax.ShapeDtypeStruct((4, 2, 8), np.complex64)
    assert not our_calls(jax.export.export(function)(h).mlir_module())
    assert our_calls(function.lower(h).as_text())


def test_only_an_export_traces_the_portable_program():
    function = jax.jit(lambda x: unless_exported(lambda x: 2 * x, lambda _: 1 / 0, x))
    assert function(3.0) == 6
    with pytest.raises(ZeroDivisionError):
        jax.export.export(function)(3.0)

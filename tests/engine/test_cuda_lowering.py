"""The GPU path is checked by lowering it, which needs no GPU and says nothing of its speed."""

import math
import re

import jax
import jax.numpy as jnp
import pytest
from entry_points import ENTRY_POINTS, abstract_arguments, with_gradient
from support import DEFAULTS

import offsetjax as oj
from offsetjax._kernels.algebra import by_batches, lapack
from offsetjax._kernels.algebra.promotion import standard_promotion


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize(
    "program",
    [
        pytest.param(ENTRY_POINTS.get, marks=pytest.mark.slow, id="value"),
        pytest.param(with_gradient, marks=pytest.mark.release, id="gradient"),
    ],
)
def test_products_are_at_the_highest_precision_and_nothing_calls_the_host(program, name):
    export = jax.export.export(jax.jit(program(name)), platforms=["cuda"])
    text = export(*abstract_arguments(5)).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    calls = re.findall(r"custom_call @(\w+)", text)
    assert not [call for call in calls if re.search("callback|lapack|offsetjax", call)]


def loops_and_factorisations(platform):
    gradient = jax.grad(lambda h: oj.precode(h, **DEFAULTS).power.sum())
    traced = jax.jit(gradient).trace(jax.ShapeDtypeStruct((2, 3, 6), "complex64"))
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    return text.count("stablehlo.while"), len(re.findall("potrf", text))


@pytest.mark.slow
def test_a_gpu_gets_the_program_of_the_switch_also_in_a_derivative(monkeypatch):
    monkeypatch.setenv("OFFSETJAX_KERNEL", "jax")
    on_gpu, on_cpu = (loops_and_factorisations(name) for name in ("cuda", "cpu"))
    # The directions and the powers, for the value and again for its derivative.
    assert on_gpu[0] == 4 and on_gpu[1] > 0
    assert on_cpu[0] > 10 and on_cpu[1] == 0
    monkeypatch.setenv("OFFSETJAX_KERNEL", "gpu")
    assert loops_and_factorisations("cuda") == on_gpu
    assert loops_and_factorisations("cpu")[1] == on_gpu[1]


def spectral_calls(function, *shape):
    """The number of matrices in each call of a spectral solver, and whether there is a loop."""
    traced = jax.jit(function).trace(jax.ShapeDtypeStruct(shape, "complex64"))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    shapes = re.findall(r"@cusolver_(?:syevd|gesvdj)_ffi\(.*: \(tensor<([\dx]+)xcomplex", text)
    return [math.prod(map(int, x.split("x")[:-2])) for x in shapes], "stablehlo.while" in text


@pytest.mark.parametrize("waits", [True, False], ids=["older jaxlib", "newer jaxlib"])
@pytest.mark.parametrize("solver", [lapack.eigh, by_batches.graded_eigh])
def test_a_spectral_solver_gets_a_bounded_batch(solver, waits, monkeypatch):
    monkeypatch.setattr(lapack, "_WAITS_ON_ITS_POOL", waits)
    solver = standard_promotion(solver)
    slope = jax.vmap(jax.grad(lambda x: jnp.log(solver(x)[0]).sum()))
    for size, most in ((4, 2**16), (32, 2**14)):
        counts, looped = spectral_calls(slope, 3000, 1000, size, size)
        assert looped and most / 2 < max(counts) <= most
    assert spectral_calls(lambda x: solver(x), 4096, 8, 8, 8) == ([32768], False)


@pytest.mark.parametrize(
    "function",
    [lambda h: oj.layers(h[:, None], 2), lambda h: oj.directions.hardening(h, sinr_db=6)],
    ids=["layers", "hardening"],
)
def test_millions_of_matrices_go_in_groups(function):
    assert max(spectral_calls(function, 3_000_000, 4, 8)[0]) <= 2**16

"""The fused jobs beyond the default design: against pure JAX, and against what they promise."""

import functools

import jax
import numpy as np
import pytest
from fused_jobs import JOBS, assert_promise, problem, run
from support import SHAPE, directional_derivative, gaussian, slow, true_outage

import offsetjax as oj
from offsetjax import reference
from offsetjax._native import library

FORMS = {
    "white": list(JOBS),
    "factor": list(JOBS),
    "limits": ["budget", "max_outage", "sum", "fair"],
    "factor limits": ["budget", "sum"],
}
CASES = [(job, form) for form, jobs in FORMS.items() for job in jobs]
DESIGNS = [case for case in CASES if case[0] not in ("outage", "assured")]
# Between them these pass through every mirrored file, in few programs of pure JAX.
MIRRORED = [
    ("max_outage", "white"),
    ("fair", "white"),
    ("assured", "factor"),
    ("sum", "factor limits"),
    ("budget", "factor limits"),
]


@pytest.mark.parametrize(
    ("job", "form"), [pytest.param(*case, marks=pytest.mark.slow) for case in MIRRORED]
)
def test_the_kernel_agrees_with_pure_jax(rng, job, form, monkeypatch):
    if not library.available().usable:
        pytest.skip("not built")
    given = problem(rng, SHAPE, np.complex64, form)
    monkeypatch.setenv(library.SWITCH, library.PURE_JAX)
    want = run(job, given)
    for name in library.available().usable:
        monkeypatch.setenv(library.SWITCH, name)
        for got, expected in zip(*map(jax.tree.leaves, (run(job, given), want)), strict=True):
            close = np.isclose(got, expected, rtol=2e-3, atol=2e-3 * abs(expected).mean())
            # A round may end, or a user be dropped, on either side of a tie.
            assert close.reshape(len(got), -1).all(1).mean() > 0.95


@pytest.mark.parametrize(("job", "form"), DESIGNS)
def test_the_promise_holds_on_awkward_problems(rng, build, job, form):
    given = problem(rng, SHAPE, np.complex64, form, awkward=True)
    p = run(job, given)
    assert p.ok.mean() > 0.25
    assert_promise(job, given, p)
    if job not in ("power", "budget"):
        h, link, _ = given
        sinr = p.served * 10 ** (link.pop("sinr_db") / 10) if p.sinr is None else p.sinr
        assert np.nanmax(true_outage(h, p.w, sinr, **link)) < 1.02 * (
            0.01 if p.sinr is None else 0.05
        )


@pytest.mark.parametrize(("job", "form"), CASES)
def test_a_realization_does_not_depend_on_its_place_in_the_batch(rng, build, job, form):
    given, order = problem(rng, SHAPE, np.complex64, form, awkward=True), rng.permutation(SHAPE[0])
    moved = run(job, jax.tree.map(lambda x: x[order], given))
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b[order]), moved, run(job, given))


@pytest.mark.parametrize(
    ("job", "form", "shape"),
    [
        ("budget", "white", (2, 43, 45)),
        ("exact", "white", (3, 1, 1)),
        ("sum", "white", (5, 7, 3)),
        ("max_outage", "factor", (3, 3, 67)),
        ("fair", "factor limits", (9, 1, 5)),
        ("sum", "factor limits", (1, 5, 3)),
    ],
)
def test_odd_sizes(rng, build, dtype, job, form, shape):
    given = h, link, _ = problem(rng, shape, dtype, form)
    p = run(job, given)
    assert p.ok.any()
    assert_promise(job, given, p)
    if shape[1] < 40:
        del link["sinr_db"]
        sinr = np.asarray(oj.assured_sinr(h, p.w, **link, outage=0.05))
        np.testing.assert_allclose(true_outage(h, p.w, sinr, **link)[p.served], 0.05, rtol=0.01)


@pytest.mark.parametrize("rank", [2, 3], ids=["in the span", "on the antennas"])
def test_odd_sizes_with_one_factor_for_all(rng, build, rank):
    h = gaussian(rng, (19, 3, 7), np.complex64)
    factor = 0.1 * gaussian(rng, (3, rank, 7), np.complex64)
    link = {"sinr_db": 3, "noise_power": 0.05, "error_variance": 0.002, "offset": 2}
    shared = oj.precode(h, **link, error_factor=factor)
    np.testing.assert_array_equal(
        shared.w, oj.precode(h, **link, error_factor=np.tile(factor, (19, 1, 1, 1))).w
    )
    want = reference.precode(h[:4], **link, error_factor=factor)
    assert want.ok.any()
    np.testing.assert_allclose(shared.power[:4].sum(1), want.power.sum(1), rtol=5e-3)


def test_a_shared_factor_is_read_again_where_it_changes(rng, build):
    h, link, _ = problem(rng, (60, 3, 6), np.complex64, "factor")
    shared = link.pop("error_factor")[:3, None]
    design = functools.partial(
        oj.precode, h.reshape(3, 20, 3, 6), sinr_db=0, noise_power=0.05, offset=2
    )
    np.testing.assert_array_equal(
        design(error_factor=shared).w, design(error_factor=shared.repeat(20, 1)).w
    )


@pytest.mark.parametrize(
    ("directions", "loading", "error"),
    [
        ("constant_offset", "full", {"error_variance": 0.02}),
        ("rzf", "simplified", {"error_nmse_db": -17.0}),
        ("zf", "full", {"error_nmse_db": -17.0}),
        ("mrt", "full", {"error_variance": 0.02}),
    ],
)
def test_the_gradient_at_odd_sizes(rng, build, double, directions, loading, error):
    h, probe = gaussian(rng, (11, 3, 5)), gaussian(rng, (11, 5, 3))
    h[0, 0, 0], h[1, 1] = np.nan, 0
    point = {
        "h": h,
        "sinr_db": np.array([-4.0, 1, -6]),
        "noise_power": np.full((11, 3), 0.1),
        "offset": 2.0,
        **error,
    }

    def loss(point):
        p = oj.precode(**point, directions=directions, loading=loading)
        return (p.w * probe).real.sum() + (p.power**2).sum() + p.offset.sum()

    gradient, loss = jax.jit(jax.grad(loss))(point), jax.jit(loss)
    for name, value in point.items():
        along = gaussian(rng, h.shape) * (h != 0) if name == "h" else rng.random(np.shape(value))
        want = directional_derivative(lambda x, name=name: loss(point | {name: x}), value, along)
        np.testing.assert_allclose(
            (gradient[name] * along).real.sum(), want, rtol=1e-5, err_msg=name
        )


@pytest.mark.parametrize("order", slow("first", "second"))
def test_other_transformations_pass_through_the_fused_gradient(rng, double, order):
    h, zero = gaussian(rng, (3, 2, 5)), np.zeros(2)

    def power(t):
        link = {"sinr_db": t[1], "noise_power": 0.1, "error_variance": 0.02, "offset": 2.0}
        return oj.precode(h * (1 + t[0]).astype(complex), **link).power.sum()

    gradient = jax.jit(jax.grad(power))
    if order == "second":
        want = [directional_derivative(gradient, zero, along) for along in np.eye(2)]
        np.testing.assert_allclose(jax.jit(jax.hessian(power))(zero), want, rtol=1e-5)
        return
    pair = np.zeros((2, 2))
    for got in (
        jax.jacfwd(power)(zero),
        jax.vmap(gradient)(pair)[1],
        jax.grad(lambda t: jax.vmap(power)(t).sum())(pair)[0],
    ):
        np.testing.assert_allclose(got, gradient(zero), rtol=1e-8)


def test_a_fused_call_traces_no_other_program(build, monkeypatch):
    from offsetjax._engine.designs import reduce

    monkeypatch.setattr(reduce, "normalise", None)
    h = np.ones((1, 1, 3), np.complex64)
    power = jax.grad(
        lambda h: oj.precode(h, sinr_db=0, noise_power=1, error_variance=0.0, offset=0).power.sum()
    )
    np.testing.assert_allclose(power(h), -2 / 9, rtol=1e-4)

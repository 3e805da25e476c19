"""The CUDA kernel's answers: on a GPU under its switch, and else with its threads on the CPU."""

import jax
import numpy as np
import pytest
from fused_jobs import JOBS, assert_promise, problem, run
from support import DEFAULTS, RULES, SHAPE, gaussian, mesh_of, on_host, slow

import offsetjax as oj
from offsetjax import reference
from offsetjax._native import library
from offsetjax._native.cuda import calls

pytestmark = pytest.mark.usefixtures("threads")
TARGET = "offsetjax_threads"


def lowered(function, *arguments):
    return jax.jit(lambda *x: function(*x)).lower(*arguments).as_text()


def power(h, **options):
    return oj.precode(h, **DEFAULTS, **options).power


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_awkward_problems_end_as_in_the_cpus_kernel(rng, dtype, job, monkeypatch):
    given = problem(rng, (333, 4, 8), dtype, awkward=True)
    given[0][:3, 1, 2], given[0][3, 0] = (np.nan, np.inf, 1e30), 0
    got = run(job, given)
    monkeypatch.setenv(library.SWITCH, "auto")
    with jax.default_device(jax.devices("cpu")[0]):
        want = run(job, given)
    if job not in ("outage", "assured"):
        assert_promise(job, given, got)
        np.testing.assert_array_equal(got.status[:2], oj.Status.INVALID_INPUT)
        got, want = got.power, want.power
    assert (want > 0).mean() > 0.1
    # A problem on the edge of what the precision resolves may fall either way.
    assert np.isclose(got, want, rtol=0.02, atol=1e-6 * (job == "outage")).all(1).mean() > 0.9


@pytest.mark.parametrize(
    "case",
    [
        ((37, 7, 13), "constant_offset", "full"),
        *slow(
            ((1, 1, 9), "hardening", "full"),
            ((33, 32, 150), "hardening", "full"),
            ((3, 40, 47), "zf", "simplified"),
            ((65, 2, 1), "rzf", "full"),
            ((31, 3, 5), "mrt", "simplified"),
        ),
    ],
)
def test_odd_sizes_agree_with_the_reference(rng, case):
    shape, directions, loading = case
    h = gaussian(rng, shape, np.complex64)
    link = {**DEFAULTS, "sinr_db": -8.0, "error_variance": 0.002}
    link |= {"directions": directions, "loading": loading}
    assert TARGET in lowered(lambda h: oj.precode(h, **link), h)
    got, want = on_host(oj.precode(h, **link)), reference.precode(h[[0, -1]], **link)
    assert want.ok.all() and got.ok[[0, -1]].all()
    np.testing.assert_allclose(got.w[[0, -1]], want.w, atol=1e-3 * abs(want.w).max())


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_odd_sizes_need_no_order_of_the_threads(rng, job, monkeypatch):
    """One warp takes all, so most threads go on from another realization."""
    monkeypatch.setattr(calls, "MOST_THREADS", calls.WARP)
    given, order = problem(rng, (77, 5, 6), np.complex64, awkward=True), rng.permutation(77)
    want = run(job, given)
    monkeypatch.setenv("OFFSETJAX_THREADS_REVERSED", "1")
    moved = run(job, jax.tree.map(lambda x: x[order], given))
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b[order]), moved, want)


@pytest.mark.slow
def test_32_users_get_their_true_outage(rng, dtype):
    h = gaussian(rng, (3, 32, 70), dtype)
    link = {"sinr_db": 3.0, "noise_power": 0.05, "error_variance": 0.01}
    p = on_host(oj.precode(h, **link, outage=1e-3))
    assert p.ok.all()
    np.testing.assert_allclose(
        reference.outage_probability(h[-1], p.w[-1], **link), 1e-3, rtol=0.01
    )
    np.testing.assert_allclose(oj.outage_probability(h, p.w, **link), 1e-3, rtol=0.01)


@pytest.mark.slow
def test_it_goes_under_vmap_and_over_a_mesh(rng):
    h = gaussian(rng, SHAPE, np.complex64)
    want, stacked = np.asarray(power(h)), h.reshape(4, -1, *SHAPE[1:])
    assert lowered(jax.vmap(power), stacked).count(f"@{TARGET}") == 1
    np.testing.assert_allclose(jax.vmap(power)(stacked).reshape(want.shape), want, rtol=1e-4)
    spread = jax.device_put(h, jax.NamedSharding(mesh_of((4,), ("x",)), jax.P("x")))
    assert TARGET in lowered(power, spread)
    np.testing.assert_allclose(power(spread), want, rtol=1e-4)


@pytest.mark.slow
def test_other_calls_and_exports_keep_pure_jax(rng):
    h = gaussian(rng, (2, 2, 4), np.complex64)
    assert all(TARGET in lowered(lambda h, x=x: power(h, directions=x), h) for x in RULES)
    assert TARGET not in jax.export.export(jax.jit(power))(h).mlir_module()
    assert TARGET not in lowered(lambda h: power(h, error_factor=0.1 * h[:, :, None]), h)
    assert TARGET not in lowered(lambda h: power(h, directions=h.mT), h)
    assert TARGET not in lowered(power, gaussian(rng, (2, 41, 50), np.complex64))


@pytest.mark.slow
def test_a_derivative_is_that_of_pure_jax(rng):
    h = gaussian(rng, (2, 2, 4), np.complex64)
    slope = jax.grad(lambda h: power(h).sum())(h)
    step = 1e-4 * np.roll(h.astype(complex), 1, 2)
    ahead, behind = (reference.precode(x, **DEFAULTS).power.sum() for x in (h + step, h - step))
    assert (np.asarray(slope) * step).real.sum() == pytest.approx((ahead - behind) / 2, rel=2e-3)

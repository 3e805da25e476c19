"""`error_factor`: the dense covariance that it stands for, without the antennas squared."""

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from support import (
    DEFAULTS,
    conic,
    covariance_of,
    factor_for,
    gaussian,
    mesh_of,
    on_host,
    precode,
    slow,
)

import offsetjax as oj
from offsetjax import reference
from offsetjax._native import library

LINK = {"sinr_db": 3.0, "noise_power": 0.05}
FIXED = {"directions": "constant_offset"}
KEY = jax.random.key(0)
CALLS = {
    "precode": lambda h, w, e: oj.precode(h, **LINK, **e, **FIXED, offset=2).power,
    "outage": lambda h, w, e: oj.outage_probability(h, w, **LINK, **e),
    "simplified": lambda h, w, e: (
        oj.precode(h, **LINK, **e, directions=w, offset=2, loading="simplified").power
    ),
    "exact": lambda h, w, e: (
        oj.precode(h, **LINK, **e, **FIXED, outage=0.05, outage_model="exact").power
    ),
    "budget": lambda h, w, e: (
        oj.precode_within_budget(h, **LINK, **e, **FIXED, total_power=0.3, min_offset=2).offset
    ),
    "refine": lambda h, w, e: oj.refine(h, w, **LINK, **e, steps=3).offset,
}


def shared_by_tones(rng):
    """Two drops of 40 tones, which is more than one tile, and a factor for each drop."""
    h = gaussian(rng, (2, 40, 4, 8), np.complex64)
    w = (0.4 * np.linalg.pinv(h)).astype(h.dtype)
    return h, w, factor_for(rng, h[:, :1], size=0.06)


@pytest.mark.parametrize("name", ["precode", *slow(*list(CALLS)[1:])])
def test_a_factor_is_the_covariance_that_it_stands_for(rng, name):
    h, w, factor = shared_by_tones(rng)
    dense = np.broadcast_to(covariance_of(factor, 0.002), (*h.shape, 8))
    got = CALLS[name](h, w, {"error_factor": factor, "error_variance": 0.002})
    want = CALLS[name](h, w, {"error_covariance": dense})
    assert np.mean(np.asarray(want) > 0) > 0.6
    np.testing.assert_allclose(got, want, rtol=2e-3, atol=1e-5)


def test_the_judges_agree_with_errors_drawn_by_add_error(rng):
    h, w, factor = (x[0, :1] for x in shared_by_tones(rng))
    error = {"error_factor": 2 * factor, "error_nmse_db": -23}
    true = np.asarray(oj.channels.add_error(KEY, np.broadcast_to(h, (40_000, 4, 8)), **error))
    errors = true - h
    seen = np.einsum("skm,skn->kmn", errors.conj(), errors) / len(errors)
    want = covariance_of(2 * factor[0], 10**-2.3 * np.mean(abs(h[0]) ** 2, -1))
    np.testing.assert_allclose(seen, want, atol=0.03 * abs(want).max())
    missed = np.mean(reference.sinr(true, w, noise_power=0.05) < 10**0.3, 0)
    assert np.median(missed) > 0.02
    for outage in (
        oj.outage_probability(h, w, **LINK, **error),
        oj.simulate_outage(KEY, h, w, **LINK, **error, samples=40_000),
        reference.outage_probability(h, w, **LINK, **error),
    ):
        np.testing.assert_allclose(outage[0], missed, atol=0.005)


def test_the_conic_designs_take_a_factor(rng):
    h = gaussian(rng, (3, 4))
    given = {
        **LINK,
        "offset": 2,
        "error_factor": factor_for(rng, h, 0.05),
        "directions": np.linalg.pinv(h),
    }
    want = reference.precode(h, **given)
    assert want.ok
    np.testing.assert_allclose(conic().load(h, **given).power, want.power, rtol=1e-5)


def test_nan_in_a_factor_marks_only_its_realization(rng):
    h = gaussian(rng, dtype=np.complex64)
    factor, active = factor_for(rng, h, 0.02), np.ones(h.shape[:2], bool)
    clean = precode(h, error_factor=factor)
    factor[0, 1, 0, 0], factor[1, 2, 1, 1], factor[2, 3], active[2, 3] = (
        np.nan,
        np.inf,
        np.nan,
        False,
    )
    got = precode(h, error_factor=factor, active=active)
    assert got.status[:3].tolist() == [oj.Status.INVALID_INPUT] * 2 + [oj.Status.OK]
    assert not got.w[:2].any() and np.isfinite(got.w).all() and clean.ok.mean() > 0.9
    np.testing.assert_allclose(got.w[3:], clean.w[3:], atol=1e-5)


def test_a_zero_factor_gives_the_white_design(rng):
    h = gaussian(rng, dtype=np.complex64)
    got, want = precode(h, error_factor=0 * factor_for(rng, h)), precode(h)
    np.testing.assert_array_equal(got.status, want.status)
    np.testing.assert_allclose(got.w, want.w, atol=1e-4)
    np.testing.assert_array_equal(precode(h, directions="error_aware").w, want.w)


@pytest.mark.parametrize("mapped", [False, *slow(True)])
@pytest.mark.parametrize("name", ["error_factor", *slow("error_covariance")])
def test_what_the_tones_share_is_not_copied_along_them(name, mapped):
    def design(h, matrices):
        return oj.precode(h, **LINK, offset=2, **{name: matrices}).w

    def working_memory(drops):
        rank = 8 if name == "error_factor" else 64
        shapes = [(drops, 273, 8, 64), (drops, 1, 8, rank, 64)]
        given = [jax.ShapeDtypeStruct(x, "complex64") for x in shapes]
        program = jax.jit(jax.vmap(design) if mapped else design).lower(*given).compile()
        return program.memory_analysis().temp_size_in_bytes

    # A GPU's tiles are larger, and show as little only beside a larger input.
    drops = 1024 if library.selected() == library.GPU_FORM else 64
    assert working_memory(drops) < 2 * drops * 273 * 8 * 64 * 8


def test_no_array_is_antennas_by_antennas():
    shapes = [jax.ShapeDtypeStruct(x, "complex64") for x in [(2, 3, 1031), (2, 3, 2, 1031)]]

    def both(h, factor):
        learnt = oj.learn_error(h, h * h)
        return oj.precode(h, **DEFAULTS, error_factor=factor + learnt.error_factor[None, :, :2]).w

    text = jax.jit(both).lower(*shapes).as_text()
    assert "x1031x" in text and "1031x1031" not in text


@pytest.mark.slow
@pytest.mark.parametrize("mapped", [False, True])
def test_sharded_drops_keep_their_own_factors(rng, mapped):
    h = gaussian(rng, (8, 5, 4, 8), np.complex64)
    factor = factor_for(rng, h[:, :1], size=0.05)

    def design(h, factor):
        return oj.precode(h, **LINK, offset=2, error_factor=factor, directions="zf").power

    mesh = mesh_of((4,), ("x",), axis_types=(AxisType.Auto,))
    spread = jax.device_put((h, factor), NamedSharding(mesh, PartitionSpec("x")))
    program = jax.jit(jax.vmap(design) if mapped else design).lower(*spread).compile()
    assert "all-gather" not in program.as_text()
    want = reference.precode(h, **LINK, offset=2, error_factor=factor, directions="zf")
    np.testing.assert_allclose(on_host(program(*spread)), want.power, rtol=2e-3)


@pytest.mark.parametrize("design", [oj.precode, reference.precode])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"error_factor": np.ones((4, 8))}, r"must broadcast to .*\(5, 4, L, 8\)"),
        ({"error_factor": np.ones((5, 4, 8, 2))}, "must broadcast"),
        ({"error_factor": np.ones((3, 4, 2, 8))}, "axis of size 1"),
        ({"error_factor": np.ones((4, 9, 8))}, "rank from 1 to the 8 antennas"),
        ({"error_factor": "big"}, "must hold numbers"),
        ({"error_nmse_db": -20}, "exactly one"),
        ({"error_variance": None, "error_covariance": np.eye(8)}, "may stand alone"),
        ({"directions": "optimal"}, "not supported with error_factor.*'error_aware'"),
    ],
)
def test_bad_factors_are_named(design, change, message):
    with pytest.raises(ValueError, match=message):
        design(
            np.ones((5, 4, 8), "f"), **{**DEFAULTS, "error_factor": np.ones((4, 2, 8)), **change}
        )

import jax
import numpy as np
import pytest
from support import DEFAULTS, RULES, SHAPE, gaussian, per_user, precode

import offsetjax as oj
from offsetjax import Status


@pytest.mark.parametrize("directions", [*RULES, "one_shot"])
def test_trouble_stays_in_its_own_realization(rng, dtype, directions):
    clean = gaussian(rng, dtype=dtype)
    h, active = clean.copy(), np.ones(SHAPE[:2], bool)
    h[0, 1, 2], h[1, 0, 0], h[2, 3], h[3], h[4, 0] = np.nan, np.inf, 0, 0, h[4, 1]
    h[5, 2], active[5, 2], active[6] = np.nan, False, False
    values = {"directions": directions, "sinr_db": -6.0 if directions == "mrt" else 6.0}
    got, want = precode(h, active=active, **values), precode(clean, **values)

    assert got.status[[0, 1, 2, 3, 5, 6]].tolist() == [
        *(Status.INVALID_INPUT, Status.INVALID_INPUT, Status.PARTIAL),
        *(Status.INFEASIBLE, Status.OK, Status.OK),
    ]
    assert directions == "mrt" or got.status[4] == Status.INFEASIBLE
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(got))
    assert not got.w[[0, 1, 3, 6]].any()
    np.testing.assert_array_equal(got.w[7:], want.w[7:])

    active[2, 3] = False
    without = precode(clean, active=active, **values)
    np.testing.assert_allclose(got.w[[2, 5]], without.w[[2, 5]], atol=1e-6)
    np.testing.assert_array_equal(got.served[[2, 5]], active[[2, 5]])


@pytest.mark.parametrize("directions", ["zf", "constant_offset"])
def test_nearly_parallel_users_need_double_precision(rng, dtype, directions):
    h = gaussian(rng, dtype=dtype)
    h[:, 0] = h[:, 1] + 1e-4 * h[:, 0]
    want = Status.INACCURATE if dtype == np.complex64 else Status.OK
    assert (precode(h, error_variance=0.0, directions=directions).status == want).all()
    assert (precode(h, directions=directions).status == Status.INFEASIBLE).all()


def test_a_traced_value_out_of_range_is_invalid_input(rng):
    h, noise = gaussian(rng, dtype=np.complex64), np.full(SHAPE[:2], 0.05, np.float32)
    noise[0, 0], noise[1, 1], noise[2, 2] = -1, np.nan, 0
    got = jax.jit(lambda noise: oj.precode(h, **{**DEFAULTS, "noise_power": noise}))(noise)
    assert got.status[:4].tolist() == [Status.INVALID_INPUT] * 3 + [Status.OK]
    assert np.isfinite(got.w).all()


def test_an_inactive_users_values_are_ignored(rng):
    h, active = gaussian(rng, dtype=np.complex64), np.array([True, False, True, True])
    got = precode(h, active=active, noise_power=np.array([0.05, np.nan, 0.05, 0.05]))
    np.testing.assert_array_equal(got.w, precode(h, active=active).w)


def test_entries_too_small_to_square_are_not_marked_ok(rng):
    h = gaussian(rng, dtype=np.complex64) * np.float32(1e-18)
    assert (precode(h, noise_power=1e-36, error_variance=0.0).status == Status.INACCURATE).all()


def test_users_too_far_apart_for_the_precision_are_not_called_infeasible(rng):
    h = gaussian(rng, dtype=np.complex64) * np.float32([1e-12, 1, 1, 1e12])[:, None]
    assert (precode(h, error_variance=0.0).status == Status.INACCURATE).all()


def test_a_very_high_target_does_not_overload_a_square_channel():
    assert precode(np.eye(3, dtype=np.complex64), sinr_db=80.0, error_variance=0.0).ok


def test_an_empty_batch():
    got = precode(np.zeros((2, 0, 4, 8), np.complex64))
    assert (got.w.shape, got.power.shape, got.status.shape) == ((2, 0, 8, 4), (2, 0, 4), (2, 0))
    got.raise_on_failure()


def test_a_real_channel_is_a_complex_one(rng):
    h = rng.normal(size=SHAPE).astype(np.float32)
    np.testing.assert_array_equal(precode(h).w, precode(h.astype(np.complex64)).w)


def test_another_librarys_array_is_read_through_numpy(rng):
    h = gaussian(rng, dtype=np.complex64)

    class Tensor:
        dtype, shape = "its own kind", h.shape

        def __array__(self, dtype=None, copy=None):
            return h

    np.testing.assert_array_equal(oj.precode(Tensor(), **per_user(h)).w, precode(h).w)


def test_truncation_warns(rng):
    with pytest.warns(UserWarning, match="truncated to complex64") as caught:
        assert precode(gaussian(rng)).w.dtype == np.complex64
    assert caught[0].filename.endswith("support.py")


def test_raise_on_failure_says_how_many_where_and_why(rng):
    h = gaussian(rng, dtype=np.complex64)
    h[[7, 9], 0, 0] = np.nan
    with pytest.raises(RuntimeError, match=r"(?s)2 of 96.*2 INVALID_INPUT.*\[7\].*NaN"):
        precode(h, error_variance=1e-3).raise_on_failure()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h": np.ones(4)}, r"h must have shape.*\(4,\)"),
        ({"h": np.ones((3, 0))}, "at least one user and one antenna"),
        ({"h": "channel.npy"}, "h must hold numbers"),
        ({"h": np.ones((8, 4), "f"), "directions": "zf"}, "swapped"),
        ({"sinr_db": np.ones(5)}, r"sinr_db must broadcast.*\(5,\)"),
        ({"sinr_db": 1j}, "sinr_db must hold real"),
        ({"sinr_db": None}, "sinr_db must hold real numbers, but got None"),
        ({"noise_power": 0}, "noise_power must be positive"),
        ({"noise_power": 1e-60}, "float32"),
        ({"error_variance": -1}, "error_variance must be"),
        ({"error_nmse_db": -20}, "exactly one of error_variance"),
        ({"offset": None}, "exactly one of outage, offset; got none"),
        ({"offset": None, "outage": 0.6}, r"\(0, 0.5\]"),
        ({"directions": "mmse"}, "directions must be one of.*'mmse'"),
        ({"directions": np.ones((4, 8))}, r"directions must have shape.*\(8, 4\)"),
        ({"loading": "fast"}, "loading must be"),
        ({"outage_model": "normal"}, "outage_model must be"),
        ({"active": [1, 0, 1, 1]}, "active must hold booleans"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        oj.precode(**{"h": np.ones((4, 8), np.complex64), **DEFAULTS, **change})


def test_padding_may_exceed_the_antennas_under_zero_forcing(rng):
    h = gaussian(rng, (2, 3, 2), np.complex64)
    values = per_user(h, active=np.array([True, False, True]), error_variance=0.0)
    assert oj.precode(h, **values, directions="zf").ok.all()


@pytest.mark.parametrize(("shape", "suspected"), [((8, 4), False), ((4, 4), False), ((4, 8), True)])
def test_raise_on_failure_suspects_swapped_axes(shape, suspected):
    failed = oj.Precoder(np.zeros(shape), None, None, None, np.int32(oj.Status.INFEASIBLE))
    with pytest.raises(RuntimeError) as raised:
        failed.raise_on_failure()
    assert ("8 users but only 4 antennas" in str(raised.value)) == suspected

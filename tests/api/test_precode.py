import numpy as np
import pytest
from support import RULES, SHAPE, awkward_problem, broken_promise, gaussian, per_user, precode

import offsetjax as oj
from offsetjax import reference

METHODS = [(rule, "full") for rule in (*RULES, "one_shot")]
METHODS += [("zf", "simplified"), ("rzf", "simplified")]


@pytest.mark.parametrize(("directions", "loading"), METHODS)
class TestEachMethod:
    def test_matches_the_reference(self, rng, dtype, directions, loading):
        h = gaussian(rng, dtype=dtype)
        given = {
            "sinr_db": rng.uniform(-4, 6, SHAPE[:2]),
            "noise_power": rng.uniform(0.01, 1, SHAPE[:2]),
            "error_variance": rng.uniform(0, 0.06, SHAPE[:2]),
            "offset": rng.uniform(0, 3, SHAPE[:2]),
            "active": rng.random(SHAPE[:2]) < 0.9,
            "directions": directions,
            "loading": loading,
        }
        got = precode(h, **given)
        first = {name: x[:24] if np.ndim(x) else x for name, x in given.items()}
        want = reference.precode(h[:24], **first)
        assert want.ok.sum() > 5
        assert got.w.dtype == dtype
        np.testing.assert_array_equal(got.status[:24], want.status)
        np.testing.assert_array_equal(got.served[:24], want.served)
        tolerance = 2e-3 if dtype == np.complex64 else 1e-6
        np.testing.assert_allclose(got.power[:24], want.power, rtol=tolerance)
        np.testing.assert_allclose(got.offset[:24], want.offset, rtol=1e-6)
        np.testing.assert_allclose(got.w[:24], want.w, atol=tolerance * abs(want.w).max())

    def test_ok_is_a_promise(self, rng, dtype, directions, loading):
        kept = 0
        for _ in range(40):
            h, values = awkward_problem(rng, SHAPE, dtype)
            offset = rng.uniform(0, 5, (len(h), 1))
            got = precode(h, **values, offset=offset, directions=directions, loading=loading)
            assert broken_promise(h, got, **values, loading=loading).max() <= 1
            np.testing.assert_allclose(got.power, (abs(got.w) ** 2).sum(1), rtol=5e-3)
            assert not got.w[~got.ok].any()
            kept += got.ok.sum()
        assert kept > 200


@pytest.mark.parametrize("shape", [(200, 2, 1024), (70, 17, 19)])
def test_ok_is_a_promise_at_larger_sizes(rng, shape):
    h, values = awkward_problem(rng, shape, np.complex64)
    got = precode(h, **values)
    assert got.ok.sum() > 5
    assert broken_promise(h, got, **values).max() <= 1


def test_ok_is_a_promise_when_rounding_errors_share_a_sign(rng):
    h = np.ones((200, 2, 1024)) * gaussian(rng, (200, 2, 1))
    h[:, 1, ::2] *= 1 + 10 ** rng.uniform(-2, 0, (200, 1))
    h, values = h.astype(np.complex64), {"sinr_db": 6.0, "noise_power": 1.0, "error_variance": 0.0}
    got = precode(h, **values)
    assert got.ok.sum() > 50
    assert broken_promise(h, got, **values).max() <= 1


def test_one_shot_ignores_the_phase_of_a_channel(rng, dtype):
    h = gaussian(rng, dtype=dtype)
    turned = (h * np.exp(2j * np.pi * rng.random((96, 4, 1)))).astype(dtype)
    got, want = precode(turned, directions="one_shot"), precode(h, directions="one_shot")
    assert want.ok.all()
    np.testing.assert_allclose(got.power, want.power, rtol=1e-3)


def test_supplied_directions_of_any_length(rng, dtype):
    h = gaussian(rng, dtype=dtype)
    beams = np.linalg.pinv(h) + 0.02 * gaussian(rng, (96, 8, 4), dtype)
    beams = (beams * [1e-6, 1, 3, 1e5]).astype(dtype)
    beams[3, :, 1] = 0
    got, want = precode(h, directions=beams), reference.precode(h, **per_user(h, directions=beams))
    assert got.status[3] == oj.Status.PARTIAL
    np.testing.assert_array_equal(got.status, want.status)
    np.testing.assert_allclose(got.w, want.w, atol=2e-3 if dtype == np.complex64 else 1e-6)


@pytest.mark.parametrize("scale", [1e-10, 1e6])
def test_units_do_not_matter(rng, dtype, scale):
    h = gaussian(rng, dtype=dtype)
    plain = precode(h)
    scaled = precode(h * scale, noise_power=0.05e-3 * scale**2, error_variance=0.01 * scale**2)
    np.testing.assert_allclose(scaled.power, 1e-3 * plain.power, rtol=1e-3)


def test_users_60_db_apart(rng, dtype):
    gain = np.array([1e-6, 1, 1e-3, 1])
    h = (gaussian(rng) * np.sqrt(gain)[:, None]).astype(dtype)
    values = {"error_variance": 1e-9}
    got, want = precode(h, **values), reference.precode(h[:12], **per_user(h[:12], **values))
    assert want.ok.all()
    np.testing.assert_allclose(got.power[:12], want.power, rtol=5e-3)


def test_a_perfect_estimate_reaches_its_sinr_exactly(rng, dtype):
    h = gaussian(rng, dtype=dtype)
    got = precode(h, error_variance=0.0)
    ratio = reference.sinr(h, got.w, noise_power=0.05) / 10**0.6
    assert 1 <= ratio.min() <= ratio.max() < 1.001


@pytest.mark.parametrize(("model", "offset"), [("gaussian", 2.326348), ("cantelli", 99**0.5)])
def test_outage_and_relative_error(rng, model, offset):
    h = gaussian(rng, dtype=np.complex64)
    got = oj.precode(
        h, sinr_db=6, noise_power=0.05, error_nmse_db=-35, outage=0.01, outage_model=model
    )
    want = precode(h, offset=offset, error_variance=10**-3.5 * (abs(h) ** 2).mean(-1))
    assert want.ok.all()
    np.testing.assert_allclose(got.power, want.power, rtol=1e-3)
    np.testing.assert_allclose(got.offset, offset, rtol=1e-5)


def test_one_user_has_a_closed_form():
    got = precode(np.array([[3, 4]]), sinr_db=10.0, noise_power=2.0, error_variance=0.1, offset=2)
    assert got.status.shape == ()
    assert got.power[0] == pytest.approx(20 / (25.1 - 2 * np.sqrt(5.01)), rel=1e-4)
    np.testing.assert_allclose(got.w[:, 0] / np.sqrt(got.power), [0.6, 0.8], rtol=1e-5)


def test_a_ragged_batch_with_several_axes(rng):
    h = gaussian(rng, (3, 421, 4, 8), np.complex64)
    got = precode(h)
    assert got.w.shape == (3, 421, 8, 4)
    np.testing.assert_allclose(got.w[2, -96:], precode(h[2, -96:]).w, atol=1e-4)


@pytest.mark.parametrize("directions", ["constant_offset", "hardening"])
def test_more_users_than_antennas(rng, double, directions):
    h = gaussian(rng, (16, 4, 3))
    values = {"sinr_db": rng.uniform(-3, 3, (16, 1)), "error_variance": 1e-4}
    got = precode(h, **values, directions=directions)
    want = reference.precode(h, **per_user(h, **values, directions=directions))
    assert want.ok.sum() > 5
    np.testing.assert_array_equal(got.status, want.status)
    np.testing.assert_allclose(got.power, want.power, rtol=1e-5)
    assert (precode(h, sinr_db=20.0, directions=directions).status == oj.Status.INFEASIBLE).all()

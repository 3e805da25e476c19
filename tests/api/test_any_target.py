"""The judges take every SINR that can be promised, on each of the three paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import gaussian, on_host

import offsetjax as oj
from offsetjax import reference
from offsetjax._kernels.power.budget import OFFSET_CEILING

SINRS_DB = np.array([-160, -120, 0, 120, 250])
BEAMED = np.array([[True, True, False]] * 3 + [[True, False, False]] * 2)
PROMISED = np.where(BEAMED, 0.1, 1)


@pytest.fixture(params=["", "jax", "gpu"], ids=["default", "jax", "gpu"])
def path(request, monkeypatch):
    monkeypatch.setenv("OFFSETJAX_KERNEL", request.param)


def far_links(rng):
    """The users with a beam are near each of the SINRs."""
    h = gaussian(rng, (len(SINRS_DB), 3, 6), np.complex64)
    link = {"noise_power": 10 ** (-SINRS_DB[:, None] / 10), "error_variance": np.full((5, 3), 0.01)}
    return h, np.linalg.pinv(h) * BEAMED[:, None], link


def in_db(sinr):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(sinr))


def certain_targets():
    sinr_db = np.zeros((len(SINRS_DB), 3), "f")
    sinr_db[:] = [[-np.inf], [-1e4], [-np.inf], [np.inf], [1e4]]
    return sinr_db, np.where(BEAMED, sinr_db > 0, 1)


def test_an_assured_sinr_is_missed_as_often_as_was_asked(rng, path):
    h, w, link = far_links(rng)
    sinr_db = in_db(reference.assured_sinr(h, w, outage=0.1, **link))
    assert abs(sinr_db[:, 0] - SINRS_DB).max() < 5 and (sinr_db[:, 2] == -np.inf).all()
    want = reference.outage_probability(h, w, sinr_db=sinr_db, **link)
    np.testing.assert_allclose(want, PROMISED, rtol=1e-4)
    np.testing.assert_allclose(
        oj.outage_probability(h, w, sinr_db=sinr_db, **link), want, rtol=0.01
    )


def test_a_target_whose_square_would_vanish(rng, path):
    h, w, link = far_links(rng)
    link["noise_power"] = np.full((5, 1), 1e25)
    sinr_db = in_db(reference.assured_sinr(h, w, outage=0.1, **link))
    got = oj.outage_probability(h, w, sinr_db=sinr_db, **link)
    np.testing.assert_allclose(got, PROMISED, rtol=0.01)


@pytest.mark.parametrize("error", [{}, {"error_factor": np.zeros((3, 1, 6), np.complex64)}])
def test_certain_targets(rng, path, error):
    (h, w, link), (sinr_db, want) = far_links(rng), certain_targets()
    link |= error
    h[0, 0] = link["error_variance"][0, 0] = 0  # no signal at all still meets -inf
    h[2, 1, 0], want[2, 1] = np.nan, 1
    for module in (oj, reference):
        got = module.outage_probability(h, w, sinr_db=sinr_db, **link)
        np.testing.assert_array_equal(got, want)


def test_the_simulation_with_traced_targets(rng):
    (h, w, link), (certain, want) = far_links(rng), certain_targets()
    simulate = jax.jit(lambda x: oj.simulate_outage(jax.random.key(0), h, w, sinr_db=x, **link))
    np.testing.assert_array_equal(simulate(certain), want)
    promised = in_db(reference.assured_sinr(h, w, outage=0.1, **link)).astype("f")
    np.testing.assert_allclose(simulate(promised), PROMISED, atol=0.015)
    np.testing.assert_array_equal(simulate(certain * np.nan), 1)


def test_designs_keep_their_range_and_judges_refuse_nan(rng):
    h, w, link = far_links(rng)
    for module in (oj, reference):
        for sinr_db in (-np.inf, 101):
            with pytest.raises(ValueError, match="^sinr_db must be between -100 and 100"):
                module.precode(h, sinr_db=sinr_db, outage=0.1, **link)
        for judge in (module.outage_probability, module.refine):
            with pytest.raises(ValueError, match="^sinr_db must be a number"):
                judge(h, w, sinr_db=np.nan, **link)


@pytest.mark.slow
def test_gradients_are_right_far_out_and_zero_for_a_certain_target(rng, path):
    h, w, link = far_links(rng)
    point = {"h": h, "w": w, "sinr_db": in_db(reference.assured_sinr(h, w, outage=0.1, **link))}
    gradient = jax.jit(jax.grad(lambda x: oj.outage_probability(**x).sum()))
    got = gradient(point | link)
    assert all(np.isfinite(x).all() for x in got.values())
    ahead, behind = (
        reference.outage_probability(h, w, sinr_db=point["sinr_db"] + step, **link)
        for step in (1e-3, -1e-3)
    )
    np.testing.assert_allclose(got["sinr_db"], (ahead - behind) / 2e-3, rtol=0.03)
    still = gradient(point | link | {"sinr_db": certain_targets()[0].astype(float)})
    assert not any(x.any() for x in still.values())


@pytest.mark.slow
def test_a_gradient_passes_through_the_decibels_of_a_user_without_a_beam(rng):
    h, w, link = jax.tree.map(lambda x: x[:4], far_links(rng))

    def missed(w):
        sinr_db = 10 * jnp.log10(oj.assured_sinr(h, w, outage=0.1, **link))
        return oj.outage_probability(h, w, sinr_db=sinr_db, **link).sum()

    value, slope = jax.jit(jax.value_and_grad(missed))(w)
    assert value == pytest.approx(PROMISED[:4].sum(), rel=0.01) and np.isfinite(slope).all()


@pytest.mark.slow
def test_refining_at_any_target(rng, path):
    h, w, link = far_links(rng)
    sinr_db = in_db(reference.assured_sinr(h, w, outage=0.1, **link))
    sinr_db[:, 1] = [-np.inf, -300, np.inf, -np.inf, np.inf]
    got = on_host(oj.refine(h, w, sinr_db=sinr_db, **link, steps=10))
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(got))
    assert got.served.T.tolist() == [[True] * 5, [True] * 2 + [False] * 3, [False] * 5]
    assert got.offset[0, 1] == OFFSET_CEILING and (got.offset[got.served] > 1).all()
    after = reference.outage_probability(h, got.w, sinr_db=sinr_db, **link)
    assert (after[:, 0] < 0.101).all() and (after[:3, 0] < 0.05).all()


def test_the_reference_refines_beside_users_without_a_target():
    link = {"sinr_db": [-np.inf, -np.inf], "noise_power": 1, "error_variance": 0.1}
    got = reference.refine(np.eye(2), np.diag([1.0, 0]), **link)
    assert got.offset.tolist() == [OFFSET_CEILING, 0] and got.status == oj.Status.PARTIAL

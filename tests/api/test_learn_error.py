import jax
import numpy as np
import pytest
from support import covariance_of, directional_derivative, gaussian, on_host

import offsetjax as oj
from offsetjax import reference
from offsetjax._engine.estimates import learn_error

ANTENNAS = 24


def samples(rng, count, batch=(), users=3):
    """Channels and errors that share a few directions, as aged ones do, and the true covariance."""
    paths = gaussian(rng, (*batch, users, 10, ANTENNAS)) * 0.7 ** np.arange(10)[:, None]

    def draw():
        return np.einsum("...skl,...kln->...skn", gaussian(rng, (*batch, count, users, 10)), paths)

    known = draw()
    true = (0.9 - 0.2j) * known + 0.1 * draw() + 0.01 * gaussian(rng, known.shape)
    return known.astype("c8"), true.astype("c8"), covariance_of(0.1 * paths, 1e-4)


def learnt_covariance(learnt):
    return covariance_of(np.asarray(learnt.error_factor, complex), learnt.error_variance)


def test_many_samples_give_the_gain_and_the_covariance(rng):
    known, true, want = samples(rng, 4000)
    got = on_host(oj.learn_error(known, true, rank=10))
    np.testing.assert_allclose(got.gain, 0.9 - 0.2j, atol=0.005)
    np.testing.assert_allclose(got.error_variance, 1e-4, rtol=0.1)
    ratios = np.linalg.eigvals(np.linalg.solve(want, learnt_covariance(got))).real
    assert ratios.min() > 0.8 and ratios.max() < 1.25


@pytest.mark.parametrize("count", [6, 40])
def test_few_samples_do_not_understate_what_a_nulling_beam_meets(rng, count):
    known, true, want = samples(rng, count, (50,))
    got = learnt_covariance(on_host(oj.learn_error(known, true)))
    beams = np.linalg.solve(got, gaussian(rng, (50, 3, ANTENNAS, 20)))
    believed, met = ((beams.conj() * (x @ beams)).real.sum((-1, -2)) for x in (got, want))
    assert 0.05 < np.median(met / believed) < 1.15


@pytest.mark.parametrize("count", [6, 40])
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_it_matches_the_reference_with_gaps_in_any_unit(rng, count, unit):
    known, true, _ = samples(rng, count, (50,))
    known, true = known * np.float32(unit), true * np.float32(unit)
    known[0, 1, 0, 3], true[0, 2, 0], true[0, 0, 1] = np.nan, 0, np.inf
    known[1, :, 0], true[1, :, 1], known[1, 1:, 2], true[2, 2:, 0] = 0, np.nan, 0, np.nan
    got = on_host(oj.learn_error(known, true))
    want = reference.learn_error(known[:4], true[:4])
    assert all(np.isfinite(x).all() and not x[1, :2].any() for x in got)
    np.testing.assert_allclose(got.gain[:4], want.gain, atol=1e-5)
    np.testing.assert_allclose(got.error_variance[:4], want.error_variance, rtol=5e-3)
    np.testing.assert_allclose(
        learnt_covariance(got)[:4], learnt_covariance(want), atol=1e-3 * unit**2
    )


def test_a_perfect_prediction_has_no_error(rng):
    known, _, _ = samples(rng, 6, (50,))
    got = on_host(oj.learn_error(known, known))
    np.testing.assert_allclose(got.gain, 1, atol=1e-6)
    assert abs(learnt_covariance(got)).max() < 1e-10


def test_the_rank_follows_few_antennas_and_an_empty_batch_is_empty():
    shapes = jax.eval_shape(oj.learn_error, *[np.ones((0, 5, 2, 3), "f")] * 2)
    assert [x.shape for x in shapes] == [(0, 2), (0, 2), (0, 2, 3, 3)]


@pytest.mark.slow
@pytest.mark.parametrize("count", [6, 40])
def test_gradients(rng, double, count):
    known, true, _ = (x.astype(complex) for x in samples(rng, count))
    known[:, 0], probe = 0, gaussian(rng, (ANTENNAS,))

    def loss(true):
        gain, variance, factor = oj.learn_error(known, true, rank=3)
        return (gain.real + variance).sum() + (abs(factor @ probe) ** 2).sum()

    along, gradient = gaussian(rng, true.shape), jax.jit(jax.grad(loss))(true)
    want = directional_derivative(loss, true, along)
    assert (gradient * along).real.sum() == pytest.approx(float(want), rel=1e-4)


@pytest.mark.parametrize("learn", [oj.learn_error, reference.learn_error])
@pytest.mark.parametrize(
    ("first", "second", "rank", "message"),
    [
        ((2, 4), (2, 4), 1, "one shape"),
        ((5, 2, 4), (4, 2, 4), 1, r"\(5, 2, 4\) and \(4, 2, 4\)"),
        ((0, 2, 4), (0, 2, 4), 1, "no samples"),
        ((5, 2, 4), (5, 2, 4), 5, "at most the 4 antennas"),
        ((5, 2, 4), (5, 2, 4), 0, "positive integer"),
    ],
)
def test_bad_input_is_named(learn, first, second, rank, message):
    with pytest.raises(ValueError, match=message):
        learn(np.ones(first, "f"), np.ones(second, "f"), rank=rank)


def test_blas_has_one_thread_while_it_learns_and_gets_the_others_back(monkeypatch):
    def threads(*_, **__):
        return {each["num_threads"] for each in learn_error._blas().select(user_api="blas").info()}

    monkeypatch.setattr(learn_error, "_learn", threads)
    with learn_error._blas().limit(limits=2, user_api="blas"):
        before = threads()
        assert oj.learn_error(*[np.ones((5, 2, 4), "f")] * 2) == {1}
        assert threads() == before

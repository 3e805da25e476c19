import jax
import mpmath
import numpy as np
from support import SHAPE, directional_derivative, gaussian, per_user, precode

import offsetjax as oj
from offsetjax import reference

LINK = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.01}


def outage(h, w, **given):
    values = per_user(h, LINK, **given)
    del values["active"]
    return np.asarray(oj.outage_probability(h, w, **values))


def varied_designs(rng, dtype):
    """Designs from hopeless to very safe, some with absent users and some with parallel beams."""
    h = gaussian(rng, dtype=dtype)
    sinr_db = rng.uniform(-8, 22, (96, 1))
    variance = 10 ** rng.uniform(-3.5, -0.7, (96, 1)) / np.maximum(10 ** (sinr_db / 10), 1)
    values = {"sinr_db": sinr_db, "error_variance": variance}
    active = np.arange(4) < rng.integers(1, 5, (96, 1))
    w = precode(h, **values, offset=rng.uniform(0, 7, (96, 4)), active=active).w.copy()
    w[::7] *= 0.9
    w[::9, :, 1] = 0.1 * w[::9, :, 0]
    return h, w, values


def gil_pelaez(h, w, user, sinr_db, variance):
    """The outage from the characteristic function on the real line, at 30 digits."""
    signs = np.where(np.arange(w.shape[1]) == user, 10 ** (-sinr_db / 10), -1)
    values, vectors = np.linalg.eigh((w * signs) @ w.conj().T)
    terms = [(x, y) for x, y in zip(values, abs(h[user] @ vectors) ** 2, strict=True)]
    terms = [(x, y) for x, y in terms if abs(x) > 1e-13 * abs(values).max()]
    width = sum(2 * variance * x * x * y + (variance * x) ** 2 for x, y in terms) ** -0.5

    def integrand(t):
        value = mpmath.expj(-t * 0.05)
        for x, y in terms:
            pole = 1 - 1j * t * variance * x
            value *= mpmath.exp(1j * t * x * y / pole) / pole
        return value.imag / t

    with mpmath.workdps(30):
        edges = [width * edge for edge in range(0, 60, 2)]
        return float(0.5 - mpmath.quad(integrand, edges, method="gauss-legendre") / mpmath.pi)


def test_matches_the_reference_from_one_to_the_far_tail(rng, dtype):
    h, w, values = varied_designs(rng, dtype)
    got = outage(h, w, **values)
    want = reference.outage_probability(h, w, noise_power=0.05, **values)
    least = 1e-6 if dtype == np.complex64 else 1e-9
    assert ((want > least) & (want < 100 * least)).sum() > 5
    assert ((want > 0.9) & (want < 1)).sum() > 3
    np.testing.assert_allclose(got, want, rtol=2e-3, atol=2e-3 * least)


def test_matches_a_high_precision_integral(rng, double):
    h = gaussian(rng)
    w = precode(h, offset=np.array([0, 2.5, 5, 6.5]), error_variance=1e-3).w
    got = outage(h, w, error_variance=1e-3)[0]
    want = [gil_pelaez(h[0], w[0], user, 6.0, 1e-3) for user in range(4)]
    assert want[0] > 0.4 and want[3] < 1e-9
    np.testing.assert_allclose(got, want, rtol=1e-4)


def test_certain_cases(rng, dtype):
    h = gaussian(rng, dtype=dtype)
    w = precode(h, error_variance=0.0).w.copy()
    w[1] *= 0.99
    w[2, :, 3], h[3, 0, 0], w[4] = 0, np.nan, 0
    want = np.zeros(SHAPE[:2])
    want[1], want[2, 3], want[3, 0], want[4] = 1, 1, 1, 1
    np.testing.assert_array_equal(outage(h, w, error_variance=0.0), want)
    assert (outage(h, w)[2:5][want[2:5] == 1] == 1).all()


def test_a_general_covariance_at_a_tiny_scale(rng):
    h, factor = gaussian(rng, (6, 4, 8), np.complex64), 0.08 * gaussian(rng, (4, 2, 8))
    w = precode(np.resize(h, SHAPE)).w[:6]
    values = {"sinr_db": 6, "noise_power": 5e-22}
    values["error_covariance"] = factor.conj().swapaxes(1, 2) @ factor * 1e-20
    want = reference.outage_probability(h * 1e-10, w, **values)
    got = oj.outage_probability(h * 1e-10, w, **values)
    np.testing.assert_allclose(got, want, rtol=2e-3, atol=1e-9)


def test_gradients_also_where_eigenvalues_meet(rng, double):
    h = gaussian(rng)
    w = precode(h).w.copy()
    h[0], w[0] = np.eye(4, 8) * 2, np.eye(8, 4) * 0.25
    w[1, :, 2:], w[2] = 0, 0.7 * w[2]
    point = {"h": h, "w": w, **{name: np.full(SHAPE[:2], value) for name, value in LINK.items()}}
    probe = rng.random(SHAPE[:2])
    loss = jax.jit(lambda point: (oj.outage_probability(**point) * probe).sum(1))
    gradient = jax.jit(jax.grad(lambda point: loss(point).sum()))(point)
    for name, value in point.items():
        along = gaussian(rng, value.shape) if np.iscomplexobj(value) else rng.random(value.shape)
        want = directional_derivative(lambda x, name=name: loss({**point, name: x}), value, along)
        got = (gradient[name] * along).real.reshape(96, -1).sum(1)
        np.testing.assert_allclose(got, want, rtol=2e-3, atol=1e-5, err_msg=name)

"""The GPU's spectrum, on emulated solvers that promise no more than eps times the norm."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import directional_derivative, gaussian

from offsetjax._kernels.algebra import linalg
from offsetjax._kernels.algebra.form import Algebra
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.split import Split

EPS = np.finfo(np.float32).eps


@pytest.fixture
def rough_solvers(monkeypatch, rng):
    def roughened(solver):
        def solve(matrices):
            error = gaussian(rng, matrices.shape[-2:], matrices.dtype)
            error = (error + error.conj().T) / np.linalg.norm(error + error.conj().T, 2)
            norm = jnp.sqrt((abs(matrices) ** 2).sum((-2, -1), keepdims=True))
            return solver(matrices + EPS * norm * error)

        return solve

    monkeypatch.setattr(jnp.linalg, "eigh", roughened(jnp.linalg.eigh))
    monkeypatch.setattr(lax.linalg, "svd", roughened(lax.linalg.svd))


@standard_promotion
def spectrum(matrices):
    with Algebra(batched=True).in_use():
        values, vectors = linalg.graded_eigh(Split.of(jnp.moveaxis(matrices, 0, -1)))
    return values.T, jnp.moveaxis(vectors.joined(), -1, 0)


def rebuilt(matrices):
    values, vectors = jax.device_get(jax.jit(lambda x: spectrum(x))(matrices.astype("c8")))
    assert (np.diff(values) >= 0).all()
    np.testing.assert_allclose(vectors.conj().mT @ vectors - np.eye(6), 0, atol=1e-5)
    return vectors.astype(complex) * values[:, None] @ vectors.conj().mT


@pytest.mark.parametrize(("apart_db", "tolerance"), [(60, 2e-3), (80, 0.02), (100, 0.2)])
def test_faint_beams_keep_their_accuracy(rng, rough_solvers, apart_db, tolerance):
    """Each entry is judged by its own two beams, of which some are parallel or absent."""
    beams = gaussian(rng, (60, 6, 12))
    beams[20:, 4], beams[40:, 2] = beams[20:, 1] * 1j, 0
    levels = rng.permuted(np.tile(np.linspace(0, -apart_db, 6), (60, 1)), axis=1)
    sizes = 10 ** (levels / 20)
    beams *= sizes[..., None] / np.sqrt(12)
    gram = beams @ beams.conj().mT
    assert abs((rebuilt(gram) - gram) / sizes[:, None] / sizes[..., None]).max() < tolerance


def test_what_cancellation_left_indefinite_is_right_to_the_norm(rng, rough_solvers):
    root, noise = gaussian(rng, (60, 6, 2)), gaussian(rng, (60, 6, 6))
    matrices = root @ root.conj().mT + 1e-4 * (noise + noise.conj().mT)
    matrices[0] = matrices[1, 2] = matrices[1, :, 2] = 0
    np.testing.assert_allclose(rebuilt(matrices), matrices, atol=1e-4)


def test_the_derivative(rng, double):
    weights = gaussian(rng, (2, 4, 4))

    @standard_promotion
    def total(h):
        values, vectors = spectrum(h @ h.conj().mT)
        return ((vectors * jnp.log(values)[:, None]) @ vectors.conj().mT * weights).real.sum()

    h, along = gaussian(rng, (2, 2, 4, 6))
    both = jax.jit(jax.value_and_grad(total))
    want = directional_derivative(lambda h: both(h)[0], h, along)
    assert (np.asarray(both(h)[1]) * along).real.sum() == pytest.approx(float(want), rel=1e-6)

"""Both forms of the small-matrix algebra, against NumPy and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import directional_derivative, gaussian

from offsetjax._kernels.algebra import linalg
from offsetjax._kernels.algebra.form import Algebra
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.split import Split

LEAST = 1e-7


@pytest.fixture(params=[False, True], ids=["loops", "batches"], autouse=True)
def form(request):
    with Algebra(batched=request.param).in_use():
        yield


def split(matrices):
    return Split.of(jnp.moveaxis(matrices, 0, -1))


def joined(matrix):
    return jnp.moveaxis(matrix.joined(), -1, 0)


def unit_gram(h):
    h = h / np.linalg.norm(h, axis=-1, keepdims=True)
    return h @ h.conj().mT


def factored(matrices):
    upper, inverted, regular = linalg.cholesky(split(matrices), LEAST)
    return joined(linalg.inverse(split(matrices), LEAST)), joined(upper), joined(inverted), regular


def fresh(function):
    """Compiled anew, since JAX's cache does not know of the form."""
    return jax.jit(standard_promotion(lambda *arguments: function(*arguments)))


def test_inverse_and_factor_and_what_a_failure_gives(rng):
    h = gaussian(rng, (200, 5, 12), np.complex64)
    h[100:, 4] = h[100:, 1] * np.complex64(0.6 + 0.3j)
    gram = unit_gram(h)
    gram[0, 4, 4] = -1
    inverse, upper, inverted, regular = map(np.asarray, fresh(factored)(gram))
    np.testing.assert_allclose(inverse[1:100], np.linalg.inv(gram[1:100]), atol=2e-5)
    np.testing.assert_allclose((upper.conj().mT @ upper)[1:], gram[1:], atol=1e-5)
    np.testing.assert_allclose((upper @ inverted)[1:100] - np.eye(5), 0, atol=1e-5)
    assert regular[1:100].all() and not regular[0] and not regular[100:].all()

    assert all(np.isfinite(x).all() for x in (inverse, upper, inverted))
    sizes = np.einsum("bkk->bk", inverse).real
    assert sizes[0, 4] > 1e6
    # The two dependent users stand out, and the others do not.
    assert sizes[100:, [1, 4]].min() > 1e4 and np.median(sizes[100:, [0, 2, 3]]) < 3


def test_a_solution_keeps_its_small_entries(rng):
    """Pivoting without a scaling of the rows loses them all."""
    size, batch = 6, 400
    want = 10 ** rng.uniform(-8, 0, (size, batch))
    coupling = rng.random((size, size, batch)) * (rng.random((size, size, batch)) < 0.5) / size
    eye = np.eye(size)[:, :, None]
    matrix = (eye - (1 - eye) * coupling) / want * 10 ** rng.uniform(-4, 4, (size, 1, batch))
    matrix, side = matrix.astype("f"), (matrix * want).sum(1).astype("f")
    for near in (None, want.astype("f")):
        once, twice = fresh(lambda a, b, x: linalg.solve(a, b, 2 * b, near=x))(matrix, side, near)
        np.testing.assert_allclose([once, twice], [want, 2 * want], rtol=1e-5)


@pytest.mark.parametrize("size", [27, 32])
def test_large_matrices(rng, size):
    """On a CPU they go by panels, of which the last may be short."""
    gram = unit_gram(gaussian(rng, (3, size, 2 * size), np.complex64))
    matrix = np.eye(size, dtype="f") - abs(gram) / np.float32(size)
    side = rng.random((size, 3), "f")

    def each(gram, matrix):
        inverse = linalg.inverse(split(gram), LEAST)
        (solution,) = linalg.solve(jnp.moveaxis(matrix, 0, -1), side)
        return joined(inverse), joined(linalg.matmul(inverse, split(gram.conj()))), solution

    inverse, product, solution = fresh(each)(gram, matrix)
    np.testing.assert_allclose(inverse, np.linalg.inv(gram), atol=1e-4)
    np.testing.assert_allclose(product, np.linalg.solve(gram, gram.conj()), atol=1e-4)
    np.testing.assert_allclose(np.einsum("bkj,jb->kb", matrix, solution), side, atol=1e-5)


def test_derivatives(rng, double):
    weights = gaussian(rng, (3, 2, 4, 4))

    def total(h):
        gram = h @ h.conj().mT
        inverse, upper, inverted, _ = factored(gram)
        product = joined(linalg.matmul(split(inverse), split(h[..., :4])))
        matrix = jnp.moveaxis(abs(gram) + gram.imag / 4 + 9 * np.eye(4), 0, -1)
        (solution,) = linalg.solve(matrix, h[..., 0].real.T)
        return (jnp.stack([product, upper, inverted]) * weights).real.sum() + solution.sum()

    h, along = gaussian(rng, (2, 2, 4, 6))
    both = fresh(jax.value_and_grad(total))
    want = directional_derivative(lambda h: both(h)[0], h, along)
    assert (both(h)[1] * along).real.sum() == pytest.approx(float(want), rel=1e-6)

import jax
import numpy as np
import pytest
from support import directional_derivative, gaussian

import offsetjax as oj
from offsetjax import reference


def test_layers_are_the_strongest_singular_directions(rng, dtype):
    h = gaussian(rng, (5, 3, 4, 8), dtype) * 10.0 ** rng.integers(-25, 25, (5, 3, 1, 1)).astype("f")
    rows, combiners = jax.device_get(oj.layers(h, 2))
    want = reference.layers(h, 2)
    assert rows.dtype == combiners.dtype == dtype
    np.testing.assert_allclose(combiners, want.combiners, atol=2e-4)
    values = np.linalg.svd(h.astype(complex), compute_uv=False)[..., :2].reshape(5, 6, 1)
    np.testing.assert_allclose(np.linalg.norm(rows / values, axis=-1), 1, rtol=1e-4)
    np.testing.assert_allclose(rows / values, want.rows / values, atol=2e-4)


@pytest.mark.parametrize("module", [oj, reference])
def test_layers_beyond_the_rank_are_zero(rng, module):
    h = gaussian(rng, (5, 3, 8), np.complex64)
    h[0] = np.outer(h[0, :, 0], h[0, 0])
    h[1, 2], h[2], h[3, 0, 0] = h[1, 0] - h[1, 1], 0, np.nan
    rows, combiners = jax.device_get(module.layers(h, 4))
    kept = np.arange(4) < np.array([1, 2, 0, 0, 3])[:, None]
    assert (rows.any(-1) == kept.ravel()).all() and (combiners.any(-1) == kept).all()
    assert np.isfinite(rows).all()


def test_the_gradient_matches_finite_differences(rng, double):
    h, along = gaussian(rng, (2, 3, 2, 5))
    h[0] = along[0] = 0
    loss = jax.jit(lambda h: oj.layers(h, 2).rows.real.sum())
    want = directional_derivative(loss, h, along)
    np.testing.assert_allclose((jax.grad(loss)(h) * along).real.sum(), want, rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "count", "message"),
    [
        ((4, 8), 1, "handsets, receive antennas"),
        ((1, 2, 8), 0, "positive"),
        ((1, 2, 8), 9, "more layers"),
    ],
)
def test_bad_arguments_are_named(shape, count, message):
    with pytest.raises(ValueError, match=message):
        oj.layers(np.ones(shape, np.complex64), count)

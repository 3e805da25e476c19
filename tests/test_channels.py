import jax
import numpy as np
import pytest

import offsetjax as oj


def test_rayleigh_entries_are_circular_with_the_given_gain(dtype):
    h = oj.channels.rayleigh(jax.random.key(0), (5000, 2, 8), gain=[1, 1e-6], dtype=dtype)
    assert h.dtype == dtype
    np.testing.assert_allclose(np.mean(np.abs(h) ** 2, axis=(0, 2)), [1, 1e-6], rtol=0.02)
    assert abs(np.mean(np.square(h[:, 0]))) < 0.02


def test_a_shape_needs_users_and_antennas():
    with pytest.raises(ValueError, match="shape must be"):
        oj.channels.rayleigh(jax.random.key(0), (8,))

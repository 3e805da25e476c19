"""Our directions against Sionna's, entry by entry: the same axes, conjugation, norm and phase."""

import numpy as np
import pytest

import offsetjax as oj

pytest.importorskip("sionna", minversion="2")
mimo = pytest.importorskip("sionna.phy.mimo")
torch = pytest.importorskip("torch")

BATCH, USERS, ANTENNAS = 16, 4, 8


@pytest.fixture
def h(rng, dtype):
    # Unequal gains tell one regularization for all users from one for each normalised row.
    amplitude = 10 ** rng.uniform(-0.5, 0.5, (BATCH, USERS, 1))
    return (amplitude * (rng.normal(size=(BATCH, USERS, ANTENNAS, 2)) @ [1, 1j])).astype(dtype)


def assert_equals_sionna(ours, h, alpha):
    theirs = mimo.rzf_precoding_matrix(torch.tensor(h), torch.tensor(alpha), precision="double")
    assert ours.dtype == h.dtype
    tolerance = 100 * np.finfo(h.dtype).eps
    np.testing.assert_allclose(ours, theirs.cpu().numpy(), rtol=0, atol=tolerance)


def test_zf_equals_sionna(h):
    assert_equals_sionna(oj.directions.zf(h), h, np.zeros(BATCH))


def test_rzf_equals_sionna(h):
    alpha = np.geomspace(0.01, 100, BATCH)
    assert_equals_sionna(oj.directions.rzf(h, alpha[:, None]), h, alpha)

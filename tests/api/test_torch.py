"""A PyTorch tensor counts as its values. PyTorch is no dependency."""

import jax
import numpy as np
import pytest
from support import DEFAULTS, gaussian

import offsetjax as oj

torch = pytest.importorskip("torch")

JUDGED = {name: DEFAULTS[name] for name in ("sinr_db", "noise_power", "error_variance")}
CALLS = {
    "precode": lambda h, w, x: oj.precode(h, **DEFAULTS | {"sinr_db": x}).w,
    "supplied": lambda h, w, x: oj.reference.precode(h, **DEFAULTS, directions=w).w,
    "factor": lambda h, w, x: (
        oj.reference.precode(h, **DEFAULTS, error_factor=h[:, :, None] / 64).w
    ),
    "budget": lambda h, w, x: oj.precode_within_budget(h, **JUDGED, total_power=x).w,
    "sinr": lambda h, w, x: oj.sinr(h, w, noise_power=x),
    "outage": lambda h, w, x: oj.outage_probability(h, w, **JUDGED),
    "zf": lambda h, w, x: oj.directions.rzf(h, x),
    "layers": lambda h, w, x: oj.layers(h, 1).rows,
    "learn": lambda h, w, x: oj.learn_error(h, h * x, rank=1).gain,
    "error": lambda h, w, x: oj.channels.add_error(jax.random.key(0), h, error_variance=x),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_conjugate_view_and_bfloat16(rng, name):
    h = gaussian(rng, (4, 3, 8), np.complex64)
    w = np.linalg.pinv(h)
    views = [torch.tensor(x.conj()).conj() for x in (h, w)]
    got = CALLS[name](*views, torch.tensor(2.0, dtype=torch.bfloat16))
    want = CALLS[name](h, w, np.float32(2))
    assert np.any(want)
    np.testing.assert_allclose(got, want, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", CALLS)
def test_a_tensor_that_needs_a_gradient_is_refused_unless_none_is_recorded(rng, name):
    h = gaussian(rng, (4, 3, 8), np.complex64)
    tensor, w = torch.tensor(h, requires_grad=True), np.linalg.pinv(h)
    with pytest.raises(ValueError, match=r"needs a gradient.*\.detach\(\)"):
        CALLS[name](tensor, w, 2.0)
    with torch.no_grad():
        np.testing.assert_array_equal(CALLS[name](tensor, w, 2.0), CALLS[name](h, w, 2.0))


def test_so_is_a_value_and_a_tensor_in_forward_mode():
    h, target = torch.eye(2, 4), torch.tensor(6.0, requires_grad=True)
    with pytest.raises(ValueError, match=r"sinr_db\.detach\(\)"):
        oj.precode(h, **DEFAULTS | {"sinr_db": target})
    forward = torch.autograd.forward_ad
    with forward.dual_level(), pytest.raises(ValueError, match="needs a gradient"):
        oj.precode(forward.make_dual(h, h), **DEFAULTS)


def test_a_real_channel_in_bfloat16():
    h = torch.eye(2, 4, dtype=torch.bfloat16)
    assert oj.precode(h, **DEFAULTS).ok


@pytest.mark.parametrize(
    "make",
    [
        lambda: torch.eye(2).to_sparse(),
        lambda: torch.empty(2, 4, device="meta"),
        lambda: [torch.ones(4, requires_grad=True)] * 2,
    ],
)
def test_what_numpy_cannot_take_gets_our_message(make):
    with pytest.raises(ValueError, match="h must be one dense array of numbers"):
        oj.precode(make(), **DEFAULTS)

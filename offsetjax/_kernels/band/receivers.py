"""A handset's linear MMSE receiver, which knows its interference (IRC). If its antennas hear the
layers through the columns of G, it combines them for layer s by

    a_s = (I + leakage + G G^H)^-1 g_s
"""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.iteration import by_precision
from offsetjax._kernels.algebra.linalg import safe_rsqrt
from offsetjax._problem.band import MOST_RANK


def combiners(received: Array, own: Array, leakage: Array | float = 0.0) -> Array:
    """`(..., R, n)` for the columns `own` of that shape. `received` is G, `(..., R, S)`."""
    identity = jnp.eye(received.shape[-2], dtype=received.real.dtype)
    whole = einsum("...rs,...ts->...rt", received, received.conj()) + leakage
    # Noise that rounding would swallow is raised.
    whole += identity * (1 + by_precision(identity, 1e-6, 1e-14) * whole.real)
    return _solved(whole, own)


def layer_sinr(h: Array, w: Array, noise: Array, handsets: int) -> Array:
    """`(tone, U, layer)`. An antenna whose channel is not finite hears nothing."""
    known = jnp.isfinite(h).all(-1, keepdims=True) & (noise > 0)[..., None]
    received = einsum("fkn,fnj->fkj", jnp.where(known, h, 0), w)
    received *= lax.rsqrt(jnp.where(known, noise[..., None], 1))
    received = received.reshape(len(h), handsets, -1, received.shape[-1])
    # Noise far below all that is received is raised, which keeps every square in range.
    largest = lax.stop_gradient(jnp.maximum(abs(received.real), abs(received.imag)))
    highest = float(jnp.finfo(noise.dtype).max) ** 0.2
    received /= jnp.maximum(largest.max((2, 3), keepdims=True) / highest, 1)
    receive = received.shape[2]
    columns = jnp.arange(handsets)[:, None] * receive + jnp.arange(min(receive, MOST_RANK))
    if receive > 1:
        own = jnp.take_along_axis(received, columns[None, :, None], 3)
        found = combiners(received, own)
        found *= safe_rsqrt(abs2(found).sum(2, keepdims=True))
        received = einsum("furl,furj->fulj", found.conj(), received)
    is_own = columns[..., None] == jnp.arange(received.shape[-1])
    signal, interference = (jnp.where(x, abs2(received), 0).sum(-1) for x in (is_own, ~is_own))
    return signal / (1 + interference)


def _solved(matrix: Array, sides: Array) -> Array:
    """By Gauss-Jordan elimination, which for a few rows is quicker than a library's call."""
    size = matrix.shape[-1]
    both = jnp.concatenate([matrix, sides], -1)
    for k in range(size):
        row = both[..., k : k + 1, 1:] / both[..., k : k + 1, :1].real
        is_pivot = (jnp.arange(size) == k)[:, None]
        both = jnp.where(is_pivot, row, both[..., 1:] - both[..., :1] * row)
    return both

"""Each handset's strongest layers. Here the batch axes come first."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.transforms import sharding
from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2, einsum, inner
from offsetjax._kernels.algebra.linalg import safe_rsqrt
from offsetjax._kernels.scene import roundoff
from offsetjax._result import Layers


class Handsets(NamedTuple):
    h: Array  # (..., U * Nr, Nt), so that the batch axes are those of any channel


@sharding.compiled
def split_into_layers(handsets: Handsets, *, receive: int, count: int) -> Layers:
    *batch, rows, antennas = handsets.h.shape
    h = handsets.h.reshape(*batch, rows // receive, receive, antennas)
    h = jnp.where(jnp.isfinite(h).all((-2, -1), keepdims=True), h, 0)
    size = lax.stop_gradient(jnp.maximum(abs(h.real), abs(h.imag)).max((-2, -1), keepdims=True))
    scaled = h * jnp.where(size > 0, 1 / size, 0)
    values, vectors = lapack.eigh(inner(scaled, scaled.conj()))
    in_rank = values > 4 * roundoff(values.dtype, antennas + receive) * values[..., -1:]
    combiners = (_phased(vectors.conj().mT) * in_rank[..., None])[..., ::-1, :][..., :count, :]
    combiners = jnp.pad(combiners, [(0, 0)] * (h.ndim - 2) + [(0, max(count - receive, 0)), (0, 0)])
    combined = einsum("...lr,...rn->...ln", combiners, h)
    return Layers(combined.reshape(*batch, rows // receive * count, antennas), combiners)


def _phased(combiners: Array) -> Array:
    """Turn the first large entry of each row real, so that no solver's choice of phase shows."""
    power = abs2(combiners)
    first = (power >= power.max(-1, keepdims=True) / 3).argmax(-1, keepdims=True)
    pivot = jnp.take_along_axis(combiners, first, -1)
    return combiners * pivot.conj() * safe_rsqrt(abs2(pivot))

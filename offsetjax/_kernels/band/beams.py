"""The beams of every tone, from one multiplier nu_k for each user:

    D = diag(prices) + sum_k nu_k C_k,    U = D^-1 H^H (H D^-1 H^H + diag(1 / nu))^-1

C_k is the user's mean error covariance, so one D serves all tones. It makes a beam avoid the
directions in which other users' channels are uncertain.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack, linalg
from offsetjax._kernels.algebra.antennas import abs2, einsum, inner
from offsetjax._kernels.algebra.by_batches import batch_first, batch_last
from offsetjax._kernels.algebra.form import current_algebra
from offsetjax._kernels.algebra.iteration import by_precision
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.band.scene import Band

# From channels (tone, K, Nt) to H D^-1, up to a common factor, and that factor.
Metric = tuple[Callable[[Array], Array], Array]


def metric(band: Band, multipliers: Array, prices: Array | float) -> Metric:
    """`prices` is one number, or one for each antenna."""
    antennas = band.h.shape[-1]
    diagonal = prices + (band.mean(band.scale * band.floor) * multipliers).sum()
    diagonal = jnp.broadcast_to(diagonal, (antennas,))
    unit = lax.stop_gradient(diagonal.min())
    if band.rows is None:
        return (lambda h: h * (unit / diagonal)), 1 / unit

    if len(band.rows) == 1:
        shares = band.mean(band.scale)[None]
    else:
        shares = band.scale * band.carried[:, None] / jnp.maximum(band.carried.sum(), 1)
    rows = (safe_sqrt(shares * multipliers / unit)[..., None, None] * band.rows).reshape(
        -1, antennas
    )
    # Beyond this ratio of the strongest direction to the weakest, rounding would set the inverse.
    least = by_precision(diagonal, 1e-5, 1e-12) * abs2(rows).sum()
    root = lax.rsqrt(jnp.maximum(diagonal / unit, least))
    rows = rows * root
    if len(rows) >= antennas:
        inverse = _inverse_with_identity(einsum("rn,rm->nm", rows.conj(), rows))
        inverse = inverse * root * root[:, None]
        return (lambda h: einsum("fkn,nm->fkm", h, inverse)), 1 / unit
    removed = einsum("rs,sn->rn", _inverse_with_identity(inner(rows, rows.conj())), rows)

    def by_woodbury(h: Array) -> Array:
        along = einsum("fkn,rn->fkr", h * root, rows.conj())
        return (h * root - einsum("fkr,rn->fkn", along, removed)) * root

    return by_woodbury, 1 / unit


def gram(h: Array, metric: Metric) -> tuple[Array, Array]:
    """H D^-1 H^H on each tone, and H D^-1 up to a factor."""
    weighted = metric[0](h)
    return einsum("fkn,fjn->fkj", weighted, h.conj()) * metric[1], weighted


def beams(h: Array, multipliers: Array, metric: Metric) -> Array:
    """`(tone, K, Nt)`: each user's beam as a row of unit length, or zero without a multiplier."""
    matrix, weighted = gram(h, metric)
    users, root = len(multipliers), safe_sqrt(multipliers)
    # With a unit diagonal, users of any strength are resolved alike.
    own = jnp.diagonal(matrix.real, axis1=1, axis2=2)
    scaling = root * lax.rsqrt(1 + multipliers * jnp.maximum(own, 0))
    least = by_precision(own, 1e-6, 1e-14)
    scaled = matrix * scaling[:, :, None] * scaling[:, None]
    scaled = jnp.where(jnp.eye(users, dtype=bool), 1 + least, scaled)
    inverse = batch_first(linalg.inverse(Split.of(batch_last(scaled)), least).joined())
    rows = einsum("fkj,fjn->fkn", inverse * scaling[:, None], weighted).conj()
    return rows * safe_rsqrt(jnp.where(multipliers > 0, abs2(rows).sum(-1), 0))[..., None]


def _inverse_with_identity(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    if current_algebra().batched:  # The blocks that a CPU needs would each take launches.
        return linalg.inverse(Split.of((identity + matrix)[..., None]), 1.0, rescue=False).joined()[
            ..., 0
        ]
    return lapack.solve_definite(identity + matrix, identity)

"""The beams of every group of tones, from one multiplier nu_u for each handset:

    D = diag(prices) + sum_u nu_u C_u,    w_s = (D + mean_f X_f^H X_f)^-1 mean_f x_sf^H

C_u is the handset's mean error covariance, so one D serves all groups. It makes a beam avoid the
directions in which others' channels are uncertain. Row s of X_f is layer s's channel on one of the
group's anchors f, behind its handset's combiner and times sqrt(nu). The first beams are for the
strongest directions on the middle anchor. Each pass then takes the handsets' receivers for the
beams so far, as weighted MMSE does. These absorb each tone's phase, so the tones need no aligning.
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
from offsetjax._kernels.band import receivers
from offsetjax._kernels.band.layers import Layers, strongest
from offsetjax._kernels.band.powers import Loading
from offsetjax._kernels.band.scene import Band
from offsetjax._problem.band import MOST_RANK

# From channels (..., Nt) to H D^-1, up to a common factor, and that factor.
Metric = tuple[Callable[[Array], Array], Array]


def metric(band: Band, multipliers: Array, prices: Array | float) -> Metric:
    """`prices` is one number, or one for each antenna."""
    receive, antennas = band.h.shape[-2:]
    multipliers = multipliers[:, None] / receive
    diagonal = prices + (band.mean(band.scale * band.floor) * multipliers).sum()
    diagonal = jnp.broadcast_to(diagonal, (antennas,))
    unit = lax.stop_gradient(diagonal.min())
    if band.rows is None:
        return (lambda h: h * (unit / diagonal)), 1 / unit

    if band.rows.shape[:2] == (1, 1):
        shares = band.mean(band.scale)[None, None]
    else:
        shares = band.scale * band.shares[..., None, None]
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
        return (lambda h: einsum("...n,nm->...m", h, inverse)), 1 / unit
    removed = einsum("rs,sn->rn", _inverse_with_identity(inner(rows, rows.conj())), rows)

    def by_woodbury(h: Array) -> Array:
        along = einsum("...n,rn->...r", h * root, rows.conj())
        return (h * root - einsum("...r,rn->...n", along, removed)) * root

    return by_woodbury, 1 / unit


def beams(h: Array, layers: Layers, loading: Loading, metric: Metric, passes: int) -> Array:
    """`(group, S, Nt)` for the anchors' channels `h`. A handset's beams are rows whose squares add
    up to 1, or zero without a multiplier."""
    _, anchors, _, receive, _ = h.shape
    weighted, multipliers = metric[0](h), layers.sent(loading.multipliers)

    def fitted(combiners: Array | None, tones: slice) -> Array:
        """The squares of a handset's `combiners` `(group, anchor, S, R)` add up to 1."""
        both = [layers.spread(x[:, tones], 2) for x in (h, weighted)]
        if combiners is None:
            return _solved(both[0][..., 0, :], both[1][..., 0, :], multipliers, metric[1])
        rows, weighted_rows = (einsum("gfsr,gfsrn->gfsn", combiners, x) for x in both)
        return _solved(rows, weighted_rows, multipliers, metric[1])

    middle, first = slice(anchors // 2, anchors // 2 + 1), None
    if layers.owner is not None:
        first = strongest(h[:, middle], min(receive, MOST_RANK))[:, :, layers.owner, layers.order]
        first *= layers.normalised(jnp.ones_like(multipliers))[:, None]
    rows = fitted(first, middle)
    if layers.owner is not None:  # A layer's power goes as 1 over its amplitude: the least MSE.
        rows *= safe_rsqrt(safe_sqrt(abs2(rows).sum(-1, keepdims=True)))

    def normalised(rows: Array) -> Array:
        return (
            rows * layers.normalised(jnp.where(multipliers > 0, abs2(rows).sum(-1), 0))[..., None]
        )

    def improve(_: Array, rows: Array) -> Array:
        received = gains(h, rows) * safe_sqrt(layers.sent(loading.power))
        combiners = receivers_of(received, layers).conj()
        combiners *= layers.normalised(abs2(combiners).sum((1, 3)))[:, None, :, None]
        return normalised(fitted(combiners, slice(None)))

    if anchors == receive == 1:  # The receivers would only turn each beam's phase.
        return normalised(rows)
    return lax.fori_loop(0, passes, improve, normalised(rows))


def gains(h: Array, beams: Array) -> Array:
    """`(group, point, U, R, S)`: what each antenna hears of each beam."""
    return inner(h.reshape(len(h), -1, h.shape[-1]), beams).reshape(*h.shape[:-1], -1)


def receivers_of(received: Array, layers: Layers, leakage: Array | float = 0.0) -> Array:
    """`(group, point, S, R)`: each layer's combiner, from the `gains` at the sent powers."""
    for_all = receivers.combiners(received, received, leakage)
    return jnp.diagonal(layers.spread(for_all, 2), axis1=2, axis2=4).mT


def _solved(rows: Array, weighted: Array, multipliers: Array, factor: Array) -> Array:
    """By Woodbury's identity, up to each handset's scale. `rows` and `weighted`, which is rows D^-1
    over `factor`, are `(group, anchor, S, Nt)`."""
    groups, anchors, count, antennas = rows.shape
    rows, weighted = (x.reshape(groups, -1, antennas) for x in (rows, weighted))
    matrix = einsum("gkn,gjn->gkj", weighted, rows.conj()) * factor
    multipliers = jnp.tile(multipliers, anchors)
    # With a unit diagonal, layers of any strength are resolved alike.
    own = jnp.diagonal(matrix.real, axis1=1, axis2=2)
    shrunk = lax.rsqrt(1 + multipliers * jnp.maximum(own, 0))
    scaling = safe_sqrt(multipliers) * shrunk
    # A layer's anchors may be all but parallel, and the inverse's huge entries must then cancel.
    least = by_precision(own, 1e-6, 1e-14) if anchors == 1 else by_precision(own, 1e-4, 1e-10)
    scaled = matrix * scaling[:, :, None] * scaling[:, None]
    scaled = jnp.where(jnp.eye(anchors * count, dtype=bool), 1 + least, scaled)
    inverse = batch_first(linalg.inverse(Split.of(batch_last(scaled)), least).joined())
    mixing = (inverse * shrunk[:, :, None]).reshape(groups, anchors, count, -1).sum(1)
    return einsum("gkj,gjn->gkn", mixing * scaling[:, None], weighted).conj()


def _inverse_with_identity(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    if current_algebra().batched:  # The blocks that a CPU needs would each take launches.
        return linalg.inverse(Split.of((identity + matrix)[..., None]), 1.0, rescue=False).joined()[
            ..., 0
        ]
    return lapack.solve_definite(identity + matrix, identity)

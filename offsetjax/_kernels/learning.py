"""One user's error from samples, `(samples, Nt)`, with sizes that hold out of sample.

Beams null what the samples show, and the truth then gets through where they showed too little. So
the directions come from all samples, but their variances from each quarter in turn, along the
directions that the other three give.
"""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt

_FOLDS = 4
# A variance from n samples is itself uncertain, which moves a 1% tail by about this over n.
_DOUBT = 2.5
# The floor goes a third of the way to its peak, and two thirds with this many samples or fewer. On
# 3GPP channels, less than that let the outage double, and more left channels unsolved.
_FEW = 8.0


def learn_one(estimates: Array, outcomes: Array, rank: int) -> tuple[Array, Array, Array]:
    """The gain, the white variance and the factor."""
    usable = _is_usable(estimates) & _is_usable(outcomes)
    (known, known_unit), (true, unit) = (_unit_free(x, usable) for x in (estimates, outcomes))
    gain = _ratio((known.conj() * true).sum(), abs2(known).sum())
    residuals, size = _unit_free(true - gain * known, usable)

    rows, back = _coordinates(jnp.stack([residuals, known]))
    variance, factor = _cross_validated(rows, usable, rank, known.shape[1])
    factor = factor if back is None else einsum("li,in->ln", factor, back)
    variance, factor = variance * size**2, factor * size
    # One sample shows how large the error is, and nothing of where: cover it in any direction.
    drift = abs2(true - known * _ratio(known_unit, unit)).mean(1).sum()
    alone = usable.sum() == 1
    variance = jnp.where(alone, jnp.maximum(abs2(residuals).sum() * size**2, drift), variance)
    return (
        gain * _ratio(unit, known_unit),
        variance * unit * unit,
        jnp.where(alone, 0, factor) * unit,
    )


def _cross_validated(rows: Array, usable: Array, rank: int, antennas: int) -> tuple[Array, Array]:
    """`rows` holds the residuals and the estimates."""
    folds, sizes = _in_folds(rows, usable)
    errors, channels = einsum("xfsm,xfsn->xfmn", folds.conj(), folds)
    count, whole, index = sizes.sum(), errors.sum(0), jnp.arange(rank)
    vectors = _leading(jnp.concatenate([whole[None], whole - errors]), rank)
    tested = jnp.minimum(count - sizes.max(), rank)
    trained = vectors[1:] * (index < tested)

    along = einsum("fmi,fmn,fni->i", trained.conj(), errors, trained).real
    beside = jnp.eye(len(whole), dtype=whole.dtype) - einsum(
        "fmi,fni->fmn", trained, trained.conj()
    )
    missed = einsum("fam,fmn,fnb->fab", beside, errors, beside)
    least = jnp.finfo(along.dtype).eps * _trace(whole)
    rest = jnp.maximum(_trace(missed).sum(), least)
    mean = _ratio(rest, count * jnp.maximum(antennas - tested, 1))

    # The rest is not white either. It peaks where the user's channel lies, which its own beam
    # meets; the other beams meet less. So the floor lies between the mean and that peak.
    reach = (sizes * einsum("fmn,fnm->f", beside, channels).real).sum()
    peak = _ratio(einsum("fmn,fnm->", missed, channels).real, reach)
    peak = jnp.clip(_ratio(peak, mean), 1, jnp.maximum(antennas - tested, 1))
    per_sample = _ratio(1.0, count.astype(mean.dtype))
    doubt = 1 + _DOUBT * per_sample
    floor = mean * (peak * doubt) ** ((1 + jnp.minimum(_FEW * per_sample, 1)) / 3)

    along = along[jnp.clip(index, 0, tested - 1)] * (index < count)
    lengths = safe_sqrt(doubt * along * per_sample - floor)
    return floor, vectors[0].conj().T * lengths[:, None]


def _in_folds(rows: Array, usable: Array) -> tuple[Array, Array]:
    """The usable rows in consecutive runs of like length, padded with zeros, and those lengths."""
    edges = usable.sum() * jnp.arange(_FOLDS + 1) // _FOLDS
    places = edges[:-1, None] + jnp.arange(-(-len(usable) // _FOLDS))
    taken = jnp.argsort(~usable, stable=True)[jnp.minimum(places, len(usable) - 1)]
    return rows[:, taken] * (places < edges[1:, None])[:, :, None], jnp.diff(edges)


def _coordinates(rows: Array) -> tuple[Array, Array | None]:
    """With few samples, the rows in orthonormal coordinates of their span, and the way back."""
    flat = rows.reshape(-1, rows.shape[-1])
    if len(flat) >= flat.shape[1]:
        return rows, None
    values, vectors = lapack.eigh(einsum("in,jn->ij", flat, flat.conj()))
    values = jnp.where(values > 8 * jnp.finfo(values.dtype).eps * values[-1], values, 0)
    back = einsum("ij,in->jn", vectors.conj() * safe_rsqrt(values), flat)
    return (vectors * safe_sqrt(values)).reshape(*rows.shape[:-1], -1), back


def _leading(matrices: Array, rank: int) -> Array:
    """The eigenvectors of the largest eigenvalues, and zeros where there are fewer than `rank`."""
    vectors = lapack.eigh(matrices)[1][..., ::-1][..., :rank]
    return jnp.pad(vectors, [(0, 0), (0, 0), (0, rank - vectors.shape[-1])])


def _is_usable(rows: Array) -> Array:
    return jnp.isfinite(rows).all(1) & (rows != 0).any(1)


def _unit_free(rows: Array, usable: Array) -> tuple[Array, Array]:
    rows = jnp.where(usable[:, None], rows, 0)
    unit = abs(lax.stop_gradient(rows)).max()
    return rows * _ratio(1.0, unit), unit


def _trace(matrices: Array) -> Array:
    return jnp.trace(matrices, axis1=-2, axis2=-1).real


def _ratio(above: Array | float, below: Array) -> Array:
    return jnp.where(below > 0, above / jnp.where(below > 0, below, 1), 0)

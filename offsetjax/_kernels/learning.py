"""One user's channel error, learnt from n pairs of an estimate h and its outcome, each a row of Nt:

    outcome = gain h + e,    E[e^H e] = floor I + factor^H factor

`gain` is the least-squares fit, and the rows of `factor` lie along the leading eigenvectors of the
residuals' scatter matrix, sum e^H e. Its eigenvalues would be too optimistic: beams null the error
that the samples show, and the true error then leaks where they showed too little. So the directions
come from all samples, but their variances are cross-validated over four folds.
"""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt

_FOLDS = 4
# A variance from n samples is itself uncertain, which moves a 1% tail by about 1 + this / n.
_SAMPLING_MARGIN = 2.5
# The floor's exponent t is 2/3 up to this many samples, and falls towards 1/3 with more. On 3GPP
# channels a smaller t let the outage double, and a larger one left channels unsolved.
_FEW_SAMPLES = 8.0


def learn_one(estimates: Array, outcomes: Array, rank: int) -> tuple[Array, Array, Array]:
    """The gain, the white variance and the factor `(rank, Nt)`, from samples `(n, Nt)`."""
    usable = _is_usable(estimates) & _is_usable(outcomes)
    (estimate, estimate_unit), (outcome, outcome_unit) = (
        _unit_free(x, usable) for x in (estimates, outcomes)
    )
    gain = _ratio((estimate.conj() * outcome).sum(), abs2(estimate).sum())
    residuals, scale = _unit_free(outcome - gain * estimate, usable)

    rows, span_basis = _coordinates(jnp.stack([residuals, estimate]))
    variance, factor = _cross_validated(rows, usable, rank, estimate.shape[1])
    factor = factor if span_basis is None else einsum("li,in->ln", factor, span_basis)
    variance, factor = variance * scale**2, factor * scale
    # One sample shows how large the error is, and nothing of where: cover it in any direction.
    change = abs2(outcome - estimate * _ratio(estimate_unit, outcome_unit)).mean(1).sum()
    single = usable.sum() == 1
    variance = jnp.where(single, jnp.maximum(abs2(residuals).sum() * scale**2, change), variance)
    return (
        gain * _ratio(outcome_unit, estimate_unit),
        variance * outcome_unit * outcome_unit,
        jnp.where(single, 0, factor) * outcome_unit,
    )


def _cross_validated(rows: Array, usable: Array, rank: int, antennas: int) -> tuple[Array, Array]:
    """The floor and the factor. `rows` holds the residuals e and the estimates h.

    Fold f has n_f samples, and the scatter matrices E_f = sum e^H e and H_f = sum h^H h. V_f holds
    the L leading eigenvectors v_fi of the other folds' residuals, and P_f = I - V_f V_f^H projects
    onto the dimensions outside them. With v_i the eigenvectors of all samples,

        energies_i    = sum_f v_fi^H E_f v_fi
        mean_variance = sum_f tr(P_f E_f P_f) / (n (Nt - L))
        peak_variance = sum_f tr(P_f E_f P_f H_f) / sum_f n_f tr(P_f H_f)
        peak_to_mean  = clip(peak_variance / mean_variance, 1, Nt - L)
        margin        = 1 + 2.5 / n
        floor         = mean_variance (peak_to_mean margin)^t,    t = (1 + min(8 / n, 1)) / 3
        factor_i      = sqrt(max(margin energies_i / n - floor, 0)) v_i^H

    L is `tested_rank`. If too few samples leave it below `rank`, the last energy is repeated.
    """
    folds, fold_sizes = _in_folds(rows, usable)
    error_scatter, channel_scatter = einsum("xfsm,xfsn->xfmn", folds.conj(), folds)
    count, total_scatter, index = fold_sizes.sum(), error_scatter.sum(0), jnp.arange(rank)
    vectors = _leading(jnp.concatenate([total_scatter[None], total_scatter - error_scatter]), rank)
    tested_rank = jnp.minimum(count - fold_sizes.max(), rank)
    fold_vectors = vectors[1:] * (index < tested_rank)

    energies = einsum("fmi,fmn,fni->i", fold_vectors.conj(), error_scatter, fold_vectors).real
    projector = jnp.eye(len(total_scatter), dtype=total_scatter.dtype) - einsum(
        "fmi,fni->fmn", fold_vectors, fold_vectors.conj()
    )
    outside = einsum("fam,fmn,fnb->fab", projector, error_scatter, projector)
    least = jnp.finfo(energies.dtype).eps * _trace(total_scatter)
    outside_energy = jnp.maximum(_trace(outside).sum(), least)
    mean_variance = _ratio(outside_energy, count * jnp.maximum(antennas - tested_rank, 1))

    # The error outside V_f is not white either. It is strongest along the user's channel, where the
    # user's own beam points; other beams pick up less. So the floor lies between mean and peak.
    channel_energy = (fold_sizes * einsum("fmn,fnm->f", projector, channel_scatter).real).sum()
    peak_variance = _ratio(einsum("fmn,fnm->", outside, channel_scatter).real, channel_energy)
    peak_to_mean = jnp.clip(
        _ratio(peak_variance, mean_variance), 1, jnp.maximum(antennas - tested_rank, 1)
    )
    per_sample = _ratio(1.0, count.astype(mean_variance.dtype))
    margin = 1 + _SAMPLING_MARGIN * per_sample
    floor = mean_variance * (peak_to_mean * margin) ** (
        (1 + jnp.minimum(_FEW_SAMPLES * per_sample, 1)) / 3
    )

    energies = energies[jnp.clip(index, 0, tested_rank - 1)] * (index < count)
    lengths = safe_sqrt(margin * energies * per_sample - floor)
    return floor, vectors[0].conj().T * lengths[:, None]


def _in_folds(rows: Array, usable: Array) -> tuple[Array, Array]:
    """The usable rows in consecutive runs of like length, padded with zeros, and those lengths."""
    edges = usable.sum() * jnp.arange(_FOLDS + 1) // _FOLDS
    places = edges[:-1, None] + jnp.arange(-(-len(usable) // _FOLDS))
    taken = jnp.argsort(~usable, stable=True)[jnp.minimum(places, len(usable) - 1)]
    return rows[:, taken] * (places < edges[1:, None])[:, :, None], jnp.diff(edges)


def _coordinates(rows: Array) -> tuple[Array, Array | None]:
    """With few samples, the rows in an orthonormal basis of their span, and that basis."""
    flat = rows.reshape(-1, rows.shape[-1])
    if len(flat) >= flat.shape[1]:
        return rows, None
    values, vectors = lapack.eigh(einsum("in,jn->ij", flat, flat.conj()))
    values = jnp.where(values > 8 * jnp.finfo(values.dtype).eps * values[-1], values, 0)
    span_basis = einsum("ij,in->jn", vectors.conj() * safe_rsqrt(values), flat)
    return (vectors * safe_sqrt(values)).reshape(*rows.shape[:-1], -1), span_basis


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

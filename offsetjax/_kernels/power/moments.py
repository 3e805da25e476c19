"""Mean and standard deviation of each user's constraint, signal / target - interference - noise.

With powers p and Q_k = sum_j signs_kj p_j u_j u_j^H, that is (h_k + e_k)^H Q_k (h_k + e_k) - noise:

    mean    = A p - noise,    A_kj = signs_kj (|gains_kj|^2 + leak_kj)
    sigma^2 = 2 h_k^H Q_k C_k Q_k h_k + tr(Q_k C_k Q_k C_k)

J is the Jacobian of sigma in p.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.linalg import (
    diagonal,
    diagonal_matrix,
    matmul,
    matvec,
    safe_rsqrt,
    safe_sqrt,
)
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.outage.quadratic_form import Link
from offsetjax._kernels.scene import Scene


class Beams(NamedTuple):
    """Unit directions U = V X."""

    coefficients: Split
    gains: Split  # H U
    leak: Array  # the variance of each gain
    # U^H U; or U^H C_k U, (K, K, user, batch); or None when the cross terms are dropped
    cross: Split | None


def unit_beams(scene: Scene, coefficients: Split, *, simplified: bool) -> Beams:
    projected = matmul(scene.gram, coefficients)
    if simplified or scene.error_gram is not None:
        cross, lengths = None, coefficients.dot(projected).sum(0)
    else:
        cross = matmul(coefficients.adjoint(), projected)
        lengths = diagonal(cross.re)
    scale = safe_rsqrt(lengths)
    coefficients = coefficients * scale
    gains = (projected if scene.basis_gains is None else scene.basis_gains) * scale
    if scene.error_gram is None:
        cross = None if cross is None else cross * (scale[:, None] * scale)
        return Beams(coefficients, gains, scene.variance[:, None], cross)
    shared = coefficients[:, :, None]
    cross = matmul(shared.adjoint(), matmul(scene.error_gram, shared))
    leak = jnp.maximum(diagonal(cross.re), 0).swapaxes(0, 1)
    return Beams(coefficients, gains, leak, None if simplified else cross)


def link_of(scene: Scene, beams: Beams, power: Array) -> Link:
    assert beams.cross is not None
    amplitude = jnp.where(scene.active, safe_sqrt(power), 0)
    isotropic = scene.error_gram is None
    cross = beams.cross[:, :, None] if isotropic else beams.cross
    return Link(
        beams.gains * amplitude,
        cross * (amplitude[:, None] * amplitude)[:, :, None],
        scene.variance if isotropic else jnp.ones_like(power),
        scene.target,
        scene.noise,
    )


def beams_of(link: Link) -> Beams:
    """The reverse, for powers of one. The coefficients are a stand-in."""
    leak = (diagonal(link.error_shape.re) * link.error_scale).swapaxes(0, 1)
    return Beams(link.gains, link.gains, leak, link.error_shape * link.error_scale)


def mean_matrix(scene: Scene, beams: Beams) -> Array:
    """The A in mean = A power - noise. A bystander's row is that of the identity."""
    received = beams.gains.abs2() + beams.leak
    return scene.signs * received + diagonal_matrix((~scene.active).astype(received.dtype))


def deviation(
    scene: Scene, beams: Beams, power: Array, overlap: Array | None = None
) -> tuple[Array, Array]:
    """The standard deviation and its Jacobian J. It is homogeneous, so it equals J power."""
    weights = scene.signs * power
    if overlap is None:
        slopes = variance_slopes(beams, weights)
    else:
        slopes = _white_slopes(beams, weights, _weighted_overlap(scene, power, overlap))
    half_gradient = scene.signs * slopes
    square = matvec(half_gradient, power)
    return safe_sqrt(square), half_gradient * safe_rsqrt(square)[:, None]


def overlap_of(beams: Beams) -> Array | None:
    """|U^H U|^2 for a white error. A loop that hands it to `deviation` saves a product a round."""
    return None if beams.cross is None or beams.cross.re.ndim > 3 else beams.cross.abs2()


def _weighted_overlap(scene: Scene, power: Array, overlap: Array) -> Array:
    """(signs * power) @ overlap, from one sum over all beams less each user's own. That cancels if
    one beam is most of the sum, so such a beam is kept apart."""
    sent = jnp.where(scene.active, power, 0)
    terms, dominant = sent[:, None] * overlap, (sent > 0.75 * sent.sum(0))[:, None]
    others = jnp.where(dominant, jnp.where(dominant, 0, terms).sum(0), terms.sum(0) - terms)
    return terms / scene.target[:, None] - others


def _white_slopes(beams: Beams, weights: Array, weighted_overlap: Array) -> Array:
    assert beams.cross is not None
    linear = beams.gains.dot(matmul(beams.gains * weights, beams.cross))
    return beams.leak * (2 * linear + beams.leak * weighted_overlap)


def variance_slopes(beams: Beams, weights: Array) -> Array:
    """Half the gradient of 2 h^H Q C Q h + tr(Q C Q C) in the weights of Q = U diag(.) U^H."""
    gains, leak, cross = beams.gains, beams.leak, beams.cross
    if cross is None:
        return weights * leak * (2 * gains.abs2() + leak)
    if cross.re.ndim == 3:
        return _white_slopes(beams, weights, matmul(weights, cross.abs2()))
    by_beam, weights = gains.map(lambda x: x.swapaxes(0, 1)), weights.swapaxes(0, 1)
    linear = by_beam.dot(((by_beam * weights)[:, None] * cross).sum(0))
    # As a sum of single products, jaxlib 0.10.2 gets this wrong on a CPU for a long batch.
    quadratic = (cross * weights[:, None]).dot(cross).sum(0)
    return (2 * linear + quadratic).swapaxes(0, 1)


def signal(scene: Scene, beams: Beams, power: Array) -> Array:
    """The user's own part of its mean."""
    own = diagonal(beams.gains.abs2() + beams.leak)
    return jnp.where(scene.active, own * power / scene.target, 1)

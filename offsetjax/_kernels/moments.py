"""Mean and deviation of each user's constraint, signal / target - interference - noise."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.linalg import (
    diagonal,
    diagonal_matrix,
    matmul,
    matvec,
    safe_rsqrt,
    safe_sqrt,
)
from offsetjax._kernels.scene import Scene
from offsetjax._kernels.split import Split


class Beams(NamedTuple):
    """Unit directions U = V C."""

    coefficients: Split
    gains: Split  # H U
    cross: Split | None  # U^H U, or None when the cross terms are dropped


def unit_beams(scene: Scene, coefficients: Split, *, simplified: bool) -> Beams:
    projected = matmul(scene.gram, coefficients)
    if simplified:
        cross, lengths = None, coefficients.dot(projected).sum(0)
    else:
        cross = matmul(coefficients.adjoint(), projected)
        lengths = diagonal(cross.re)
    scale = safe_rsqrt(lengths)
    return Beams(
        coefficients * scale,
        (projected if scene.reach is None else scene.reach) * scale,
        None if cross is None else cross * (scale[:, None] * scale),
    )


def mean_matrix(scene: Scene, beams: Beams) -> Array:
    """The A in mean = A power - noise. A bystander's row is that of the identity."""
    received = beams.gains.abs2() + scene.variance[:, None]
    return scene.signs * received + diagonal_matrix((~scene.active).astype(received.dtype))


def deviation(scene: Scene, beams: Beams, power: Array) -> tuple[Array, Array]:
    """The standard deviation and its Jacobian J. It is homogeneous, so it equals J power."""
    signs, variance = scene.signs, scene.variance[:, None]
    weights = signs * power
    if beams.cross is None:
        linear, quadratic = weights * beams.gains.abs2(), weights
    else:
        linear = beams.gains.dot(matmul(beams.gains * weights, beams.cross))
        quadratic = matmul(weights, beams.cross.abs2())
    half_gradient = signs * variance * (2 * linear + variance * quadratic)
    square = matvec(half_gradient, power)
    return safe_sqrt(square), half_gradient * safe_rsqrt(square)[:, None]


def signal(scene: Scene, beams: Beams, power: Array) -> Array:
    """The user's own part of its mean."""
    own = diagonal(beams.gains.abs2()) + scene.variance
    return jnp.where(scene.active, own * power / scene.target, 1)

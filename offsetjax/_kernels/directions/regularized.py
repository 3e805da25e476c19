"""Directions of the form U = H^H (G + diag(x))^-1, for the Gram matrix G and a regularization x.

zf               x = 0
rzf              x_k = G_kk / target_k, unless it is given
constant_offset  x solves (1 + target_k) x_k = 1 / [(G + diag(x))^-1]_kk
"""

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.iteration import (
    by_precision,
    first_status,
    implicit,
    iterate,
    verdict,
)
from offsetjax._kernels.algebra.linalg import diagonal, diagonal_matrix, identity, inverse, solve
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.scene import Directions, Scene
from offsetjax._result import Status


def basis(scene: Scene) -> Directions:
    """The basis itself: maximum ratio transmission, or the directions that were supplied."""
    ones = jnp.ones_like(scene.target)
    return Directions(Split.of(diagonal_matrix(ones)), ones, _found(scene))


def zf(scene: Scene) -> Directions:
    too_many = scene.active.sum(0) > scene.antennas
    found = regularized(scene, jnp.zeros_like(scene.target))
    status = first_status((too_many, Status.INFEASIBLE), otherwise=found.status)
    return found._replace(status=status)


def rzf(scene: Scene) -> Directions:
    if scene.regularization is not None:
        return regularized(scene, jnp.where(scene.active, scene.regularization, 0))
    return regularized(scene, diagonal(scene.gram.re) / scene.target)


def constant_offset(scene: Scene) -> Directions:
    """The least-power directions for a perfect estimate; the regularization is 1 / multiplier.

    The residual is convex and its Jacobian an M-matrix, so Newton's steps from the `rzf` value
    fall to the root monotonically, or to zero if the users cannot be separated.
    """
    # The targets need sum target / (1 + target) < Nt. The terms' complements are summed instead,
    # since those do not round away at a high target.
    unused = jnp.where(scene.active, 1 / (1 + scene.target), 0).sum(0)
    overloaded = unused <= scene.active.sum(0) - scene.antennas
    root, status = iterate(
        _newton_step, 1 / scene.target, scene, wanted=scene.occupied & ~overloaded, limit=40
    )
    root = implicit(_residual, root, scene, _jacobian)
    directions = regularized(scene, root)
    return Directions(
        directions.coefficients,
        separation=scene.target * root,
        # A root that fell to zero shows in the separation, which is judged with the rounding.
        status=first_status(
            (overloaded, Status.INFEASIBLE),
            (status == Status.INFEASIBLE, Status.INACCURATE),
            otherwise=status,
        ),
    )


def regularized(scene: Scene, regularization: Array) -> Directions:
    coefficients, separation = _inverse(scene, regularization)
    status = first_status((_failed(scene, separation), Status.INACCURATE), otherwise=Status.OK)
    # A unit diagonal keeps the squares of the coefficients in range at any regularization.
    return Directions(coefficients * separation, separation, status)


def _inverse(scene: Scene, regularization: Array, rescue: bool = True) -> tuple[Split, Array]:
    inverted = inverse(scene.gram + diagonal_matrix(regularization), scene.roundoff / 4, rescue)
    return inverted, 1 / diagonal(inverted.re)


def _failed(scene: Scene, separation: Array) -> Array:
    """With every pivot at its least, the factorisation has given up."""
    return ~(separation > scene.roundoff / 3).any(0)


def _found(scene: Scene) -> Array:
    return jnp.full_like(scene.occupied, Status.OK, jnp.int32)


def _residual(regularization: Array, scene: Scene) -> Array:
    return (1 + scene.target) * regularization - _inverse(scene, regularization)[1]


def _jacobian(regularization: Array, scene: Scene) -> Array:
    return _jacobian_at(scene, *_inverse(scene, regularization))


def _jacobian_at(scene: Scene, inverted: Split, separation: Array) -> Array:
    coupling = (inverted * separation[:, None]).abs2()
    return jnp.where(identity(len(inverted)), scene.target, -coupling)


def _newton_step(regularization: Array, scene: Scene) -> tuple[Array, Array]:
    inverted, separation = _inverse(scene, regularization, rescue=False)
    jacobian = _jacobian_at(scene, inverted, separation)
    (step,) = solve(jacobian, (1 + scene.target) * regularization - separation, near=regularization)
    updated, floor = regularization - step, scene.roundoff / scene.target
    # Convergence is quadratic, so the error left is about the square of this tolerance.
    # The rounding of the user nearest its floor disturbs all the others' steps.
    tolerance = by_precision(step, 3e-3, 1e-6) + 4 * (floor / updated).max(0)
    # Where it fails, the users at fault are those whose regularization has already collapsed.
    moved = jnp.where(updated > floor, updated, floor)
    return jnp.where(_failed(scene, separation), regularization, moved), verdict(
        converged=abs(step / updated).max(0) <= tolerance, infeasible=~(updated > floor).all(0)
    )

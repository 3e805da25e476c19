"""Orthonormal coordinates for the channels' span, where each user has a K x K problem of its own.

Arrays with a matrix for each user are `(K, K, user, batch)`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.linalg import cholesky, safe_rsqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.scene import Scene


class Coordinates(NamedTuple):
    channels: Split  # column k is h_k, so that the Gram matrix is channels^H channels
    to_coefficients: Split  # its inverse: from coordinates to the X in U = H^H X
    independent: Array  # whether all users are


def coordinates(scene: Scene) -> Coordinates:
    """Cholesky's factor and its inverse. A dependent user gets an axis of negligible gain."""
    return Coordinates(*cholesky(scene.gram, scene.roundoff))


def outer(left: Split, right: Split) -> Split:
    """The Hermitian part of left_k right_k^H for each user k."""
    product = left[:, None] * right.conj()
    return (product + product.adjoint()) * 0.5


def plus_identity(matrices: Split, multiple: Array | float) -> Split:
    eye = jnp.eye(len(matrices), dtype=bool)[:, :, None, None]
    return matrices + jnp.where(eye, multiple, 0)


def apply(matrices: Split, vectors: Split) -> Split:
    """Each user's matrix times that user's column."""
    return (matrices * vectors).sum(1)


def unit_columns(vectors: Split) -> Split:
    return vectors * safe_rsqrt(vectors.abs2().sum(0))

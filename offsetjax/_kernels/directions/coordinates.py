"""Orthonormal coordinates for the channels' span, where each user has a K x K problem of its own.

Arrays with a matrix for each user are `(K, K, user, batch)`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.linalg import diagonal_matrix, safe_rsqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.scene import Scene


class Coordinates(NamedTuple):
    channels: Split  # column k is h_k, so that the Gram matrix is channels^H channels
    to_coefficients: Split  # its inverse: from coordinates to the C in U = H^H C


def coordinates(scene: Scene) -> Coordinates:
    """Cholesky's factor and its inverse. A dependent user gets an axis of negligible gain."""
    size = len(scene.target)
    index = jnp.arange(size)[:, None]

    def eliminate(k: Array, pair: tuple[Split, Split]) -> tuple[Split, Split]:
        gram, steps = pair
        independent = gram.re[k, k] > scene.roundoff
        pivot = jnp.where(independent, gram.re[k, k], scene.roundoff)
        row = gram[k].where(independent & (index > k), jnp.where(index == k, pivot, 0))
        factors = row.conj().where(index > k)[:, None] * (1 / pivot)

        def reduced(matrix: Split, row: Split) -> Split:
            return (matrix - factors * row).where((index != k)[:, None], row * lax.rsqrt(pivot))

        return reduced(gram, row), reduced(steps, steps[k])

    eye = Split.of(diagonal_matrix(jnp.ones_like(scene.target)))
    upper, steps = lax.fori_loop(0, size, eliminate, (scene.gram, eye))
    return Coordinates(upper, steps.adjoint())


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

"""Directions from the multipliers that hardened channels would have, nu_k = target_k / |h_k|^2.

With T = sum_j nu_j h_j h_j^H, user k's direction is (level_k I + T)^-1 h_k, where level_k is the
largest eigenvalue of (1 + 1 / target_k) nu_k h_k h_k^H - T. In K x K terms it solves

    (1 + target_k) level_k [(level_k I + weighted)^-1]_kk = 1

for weighted = diag(nu)^(1/2) G diag(nu)^(1/2). One decomposition of that serves every user.
"""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.iteration import (
    by_precision,
    first_status,
    implicit,
    iterate,
    verdict,
)
from offsetjax._kernels.algebra.linalg import Spectrum, diagonal, diagonal_matrix, eigh, matmul
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.scene import Directions, Scene
from offsetjax._result import Status


def hardening(scene: Scene) -> Directions:
    root = jnp.sqrt(scene.target / diagonal(scene.gram.re))
    weighted = scene.gram * (root[:, None] * root)
    values, vectors = eigh(lax.stop_gradient(weighted))
    in_span = values > scene.roundoff * values[-1]
    values = jnp.where(in_span, values, 0)

    weights = jnp.where(in_span, values * vectors.abs2(), 0) * (1 + 1 / scene.target[:, None])
    start = jnp.where(weights > 0, weights - values, -jnp.inf).max(1)
    level, status = iterate(_newton_step, start, (weights, values), wanted=scene.occupied, limit=40)
    level = implicit(_residual, level, (weighted, (values, vectors), scene.target))

    # Unless the channels fill the antenna space, a direction that reaches nobody has level zero.
    filled = in_span.sum(0) - (~scene.active).sum(0) >= scene.antennas
    separation = jnp.where(filled, abs(level), level)
    return Directions(
        _resolvent(weighted, (values, vectors), level) * root[:, None],
        separation,
        first_status((~(separation > scene.roundoff).all(0), Status.INACCURATE), otherwise=status),
    )


def _resolvent(weighted: Split, spectrum: Spectrum, level: Array) -> Split:
    """Column k of (level_k + weighted)^-1, differentiable although `spectrum` is not."""
    values, vectors = lax.stop_gradient(spectrum)
    shifted = values[:, None] + lax.stop_gradient(level)
    scale = 1 / jnp.where(shifted == 0, 1, shifted)
    return lax.custom_linear_solve(
        lambda x: matmul(weighted, x) + x * level,
        Split.of(diagonal_matrix(jnp.ones_like(level))),
        lambda _, y: matmul(vectors, matmul(vectors.adjoint(), y) * scale),
        symmetric=True,
    )


def _residual(level: Array, data: tuple[Split, Spectrum, Array]) -> Array:
    weighted, spectrum, target = data
    return (1 + target) * level * diagonal(_resolvent(weighted, spectrum, level).re) - 1


def _newton_step(level: Array, data: tuple[Array, Array]) -> tuple[Array, Array]:
    """Solve sum_i weights_i / (level + values_i) = 1. Its reciprocal is concave: no overshoot."""
    weights, values = data
    poles = jnp.where(weights > 0, 1 / (level[:, None] + values), 0)
    total = (weights * poles).sum(1)
    step = total * (total - 1) / (weights * poles * poles).sum(1)
    converged = (total - 1 <= by_precision(total, 1e-5, 1e-10)).all(0)
    return level + step, verdict(converged=converged, infeasible=jnp.isnan(step).any(0))

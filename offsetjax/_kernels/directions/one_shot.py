"""Alg. 1: the small-error design, with its deviation linearised about zero forcing.

With z_k the unit zero-forcing direction, user k's constraint on the beams w_j then reads

    w_k^H R_k w_k / target_k - sum_{j != k} w_j^H R_k w_j >= noise_k
    R_k = h_k h_k^H + v_k I - r_k sqrt(2 v_k) Hermitian(z_k h_k^H)

That is ordinary downlink beamforming, whose multipliers nu are uplink powers. They solve

    c_k nu_k h_k^H filter_k = 1,    c_k = 1 + 1 / target_k

and the directions are the uplink's receive `_filters`, with Z_k = c_k nu_k R_k - sum_j nu_j R_j.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.iteration import (
    by_precision,
    first_status,
    implicit,
    iterate,
    verdict,
)
from offsetjax._kernels.algebra.linalg import diagonal_matrix, inverse, matmul, safe_sqrt, solve
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.directions.coordinates import (
    apply,
    coordinates,
    outer,
    plus_identity,
    unit_columns,
)
from offsetjax._kernels.scene import Directions, Scene
from offsetjax._result import Status


class _Linearised(NamedTuple):
    scene: Scene
    channels: Split
    shifts: Split  # column k is r_k sqrt(2 v_k) z_k


def one_shot(scene: Scene) -> Directions:
    channels, to_coefficients, independent = coordinates(scene)
    size = scene.offset * safe_sqrt(2 * scene.variance)
    data = _Linearised(scene, channels, unit_columns(to_coefficients.adjoint()) * size)
    separation = 1 / to_coefficients.abs2().sum(1)
    separable = independent & (separation > 2 * scene.roundoff).all(0)

    wanted = scene.occupied & separable
    multipliers, status = iterate(_newton_step, scene.target, data, wanted=wanted, limit=60)
    multipliers = jnp.where(status == Status.OK, multipliers, scene.target)
    filters = _filters(implicit(_residual, multipliers, data), data)
    return Directions(
        matmul(to_coefficients, unit_columns(filters)),
        separation,
        first_status(
            (scene.active.sum(0) > scene.antennas, Status.INFEASIBLE),
            (~separable, Status.INACCURATE),
            otherwise=status,
        ),
    )


def _filters(multipliers: Array, data: _Linearised) -> Split:
    """(I - Z_k + c_k nu_k h_k h_k^H)^-1 h_k: at the root, the top eigenvector of Z_k."""
    scene, channels, shifts = data
    robust = plus_identity(-outer(shifts, channels), scene.variance) * multipliers
    total = (outer(channels, channels) * multipliers + robust).sum(2)[:, :, None]
    matrices = plus_identity(total - robust * (1 + 1 / scene.target), 1.0)
    return apply(inverse(matrices, scene.roundoff), channels)


def _residual(multipliers: Array, data: _Linearised) -> Array:
    response = data.channels.dot(_filters(multipliers, data)).sum(0)
    return (1 + 1 / data.scene.target) * multipliers * response - 1


def _newton_step(multipliers: Array, data: _Linearised) -> tuple[Array, Array]:
    """Uplink power control for the present filters, or a fixed-point step until they allow it."""
    scene, channels, shifts = data
    filters = _filters(multipliers, data)
    beams = unit_columns(filters)
    gains = matmul(channels.adjoint(), beams)
    received = gains.abs2() + scene.variance[:, None] - gains.dot(matmul(shifts.adjoint(), beams))
    coupling = scene.signs * received + diagonal_matrix((~scene.active).astype(received.dtype))
    (newton,) = solve(coupling.swapaxes(0, 1), jnp.ones_like(multipliers))
    usable = ((newton > 0) & (newton < jnp.inf)).all(0)
    fixed_point = scene.target * (1 / channels.dot(filters).sum(0) - multipliers)
    updated = jnp.where(usable, newton, fixed_point)

    relative = by_precision(updated, 3e-3, 1e-6) + 4 * scene.roundoff * updated.max(0)
    converged = usable & (abs(updated - multipliers) <= relative * updated).all(0)
    bounded = (updated > 0) & (updated * scene.roundoff < scene.target)
    return updated, verdict(converged=converged, infeasible=~bounded.all(0))

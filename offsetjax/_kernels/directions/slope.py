"""The gradient of the cost of loaded beams in their directions, which are `(batch, Nt, K)` here.

With A and J as in `power.moments`, and costs_k the price of a unit of beam k's power,

    Lagrangian = sum_k costs_k p_k - sum_k nu_k (mean_k - r_k sigma_k)
    nu         = (A - diag(r) J)^-T costs

Its Hessian in a direction, over that beam's power, is approximated by the metric

    P = diag(prices) + sum_k nu_k (stiffness_k h_k h_k^H + (1 + r_k) C_k)
    stiffness_k = 1 + r_k max_{j != k} (leak_kj p_j) / sigma_k
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.covariances import Metric
from offsetjax._kernels.algebra.linalg import identity, safe_rsqrt
from offsetjax._kernels.power.loading import slack
from offsetjax._kernels.power.moments import Beams, deviation, mean_matrix
from offsetjax._kernels.scene import Scene


class Slope(NamedTuple):
    directions: Array  # the Lagrangian's gradient in each direction, over that beam's power
    metric: Metric  # which stands in for the Hessian
    per_offset: Array  # the cost of raising every offset by one


def steepest(
    scene: Scene,
    beams: Beams,
    pull_back: Callable[[Beams], tuple[Array]],
    power: Array,
    offset: Array,
    wanted: Array,
    prices: Array | None = None,
) -> Slope:
    """The powers meet `offset` exactly. The cost is their sum, or what they pay at `prices`."""
    unit = jnp.moveaxis(beams.coefficients.joined(), -1, 0)
    costs = scene.active.astype(power.dtype)
    if prices is not None:
        costs *= (prices[:, :, None] * abs2(unit)).sum(1).T
    spent = jnp.where(wanted, (costs * power).sum(0), 1)
    sigma, jacobian = deviation(scene, beams, power)

    # The rank-one term only scales the multipliers, and keeps the matrix invertible where the
    # offsets are the largest that any power can meet.
    matrix = mean_matrix(scene, beams) - offset[:, None] * jacobian + sigma[:, None] * costs / spent
    inverse = lapack.inverse(jnp.moveaxis(matrix, -1, 0))
    multipliers = jnp.maximum(einsum("bjk,jb->kb", inverse, costs), 0)
    multipliers = jnp.where(scene.active & wanted, multipliers, 0)
    multipliers *= spent * safe_rsqrt((multipliers * scene.noise).sum(0)) ** 2

    positive_offset = jnp.where(sigma > 0, jnp.maximum(offset, 0), 0)
    reached = dataclasses.replace(scene, offset=positive_offset)
    (slope,) = pull_back(
        jax.grad(lambda b: -(multipliers * slack(power, (reached, b))).sum())(beams)
    )
    slope = slope.conj() / (2 * power.T[:, None])
    if prices is not None:
        slope += (prices[:, :, None] - costs.T[:, None]) * unit
    # The variance has a cross term of interference and error. At a large offset it adds curvature
    # along each channel, so that the nulls are harder to move.
    leak = jnp.where(identity(len(power)) | ~scene.active, 0, beams.leak * power).max(1)
    stiffness = 1 + positive_offset * leak * safe_rsqrt(sigma) ** 2
    metric = Metric((multipliers * stiffness).T, (multipliers * (1 + positive_offset)).T, prices)
    return Slope(slope, metric, (multipliers * sigma).sum(0))

"""Which way to turn loaded beams so that they cost less. Directions are `(batch, Nt, K)` here."""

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
    directions: Array  # of the Lagrangian in each beam, over its power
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
    spread, jacobian = deviation(scene, beams, power)

    # The rank-one term only scales the multipliers, and keeps the matrix regular at the edge.
    matrix = (
        mean_matrix(scene, beams) - offset[:, None] * jacobian + spread[:, None] * costs / spent
    )
    inverse = lapack.inverse(jnp.moveaxis(matrix, -1, 0))
    multipliers = jnp.maximum(einsum("bjk,jb->kb", inverse, costs), 0)
    multipliers = jnp.where(scene.active & wanted, multipliers, 0)
    multipliers *= spent * safe_rsqrt((multipliers * scene.noise).sum(0)) ** 2

    margin = jnp.where(spread > 0, jnp.maximum(offset, 0), 0)
    reached = dataclasses.replace(scene, offset=margin)
    (slope,) = pull_back(
        jax.grad(lambda b: -(multipliers * slack(power, (reached, b))).sum())(beams)
    )
    slope = slope.conj() / (2 * power.T[:, None])
    if prices is not None:
        slope += (prices[:, :, None] - costs.T[:, None]) * unit
    # Interference also beats against the error, which stiffens the nulls at a large offset.
    leak = jnp.where(identity(len(power)) | ~scene.active, 0, beams.leak * power).max(1)
    stiffness = 1 + margin * leak * safe_rsqrt(spread) ** 2
    metric = Metric((multipliers * stiffness).T, (multipliers * (1 + margin)).T, prices)
    return Slope(slope, metric, (multipliers * spread).sum(0))

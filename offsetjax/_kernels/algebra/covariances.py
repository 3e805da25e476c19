"""Each user's error covariance C_k on the antennas, dense or low-rank. The batch comes first."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2, einsum, inner
from offsetjax._kernels.algebra.linalg import safe_sqrt


class Metric(NamedTuple):
    """The matrix diag(prices) + sum_k (channels_k h_k^H h_k + errors_k C_k): what a beam costs."""

    channels: Array  # (B, K)
    errors: Array  # (B, K)
    prices: Array | None = None  # (B, Nt); None stands for ones


Solver = Callable[[Metric, Array], Array]  # for right-hand sides (B, Nt, K)


class Covariances(NamedTuple):
    """C_k = scale_k^2 (white_k I + factor_k^H factor_k), or scale_k^2 dense_k.

    With neither matrix the error is white. The scale stays apart, so that a matrix which the batch
    shares is not copied.
    """

    scale: Array  # (B, K)
    white: Array  # (B, K)
    factor: Array | None  # (B or 1, K or 1, L, Nt)
    dense: Array | None  # (B or 1, K or 1, Nt, Nt)

    def scaled(self, amplitude: Array) -> "Covariances":
        return self._replace(scale=self.scale * amplitude)

    def project(self, rows: Array) -> Array:
        """rows C_k rows^H, `(B, K, J, J)`."""
        scale = self.scale[:, :, None, None]
        if self.dense is not None:
            half = einsum("bkmn,bjn->bkmj", self.dense, rows.conj())
            return einsum("bim,bkmj->bkij", rows, half) * scale * scale
        assert self.factor is not None
        size, users, rank, antennas = self.factor.shape
        seen = inner(self.factor.reshape(size, users * rank, antennas), rows.conj())
        seen = seen.reshape(len(rows), users, rank, -1) * scale
        white = self._white()[:, :, None, None] * inner(rows, rows.conj())[:, None]
        return white + einsum("bkli,bklj->bkij", seen.conj(), seen)

    def mean_variance(self) -> Array:
        """The mean of the diagonal of each C_k."""
        if self.dense is not None:
            mean = jnp.diagonal(self.dense, axis1=2, axis2=3).real.mean(-1)
            return mean * self.scale * self.scale
        return self._white() + abs2(self._factor()).sum(2).mean(-1)

    def diagonal_of(self, metric: Metric) -> Array:
        """`(B, Nt or 1)` the prices and the white errors."""
        prices = 1 if metric.prices is None else metric.prices
        return prices + (metric.errors * self._white()).sum(1, keepdims=True)

    def solver(self, h: Array) -> Solver:
        """Solves with any `Metric` of these channels, in the smaller of two spaces."""
        rank = 0 if self.factor is None else self.factor.shape[2]
        if self.dense is None and (not rank or h.shape[1] * (1 + rank) <= 2 * h.shape[2]):
            return self._woodbury(h)
        eye = jnp.eye(h.shape[2], dtype=self.scale.dtype)
        if self.dense is None:
            factor, weight = self._factor(), jnp.ones_like(self.scale)
            dense = einsum("bklm,bkln->bkmn", factor.conj(), factor)
            dense += self._white()[:, :, None, None] * eye
        else:
            # Its size joins the scale, whose square alone could overflow.
            size = lax.stop_gradient(abs(self.dense).max((2, 3)))
            dense = self.dense / jnp.where(size > 0, size, 1)[:, :, None, None]
            weight = size * self.scale * self.scale

        def solve(metric: Metric, sides: Array) -> Array:
            matrix = eye if metric.prices is None else eye * metric.prices[:, None]
            matrix += einsum("bkm,bkn->bmn", h.conj() * metric.channels[:, :, None], h)
            matrix += einsum("bkmn,bk->bmn", dense, (metric.errors * weight).astype(dense.dtype))
            return lapack.solve_definite(matrix, sides)

        return solve

    def _woodbury(self, h: Array) -> Solver:
        """By Woodbury's identity, in the span of channels and factors: the work is linear in Nt."""
        stacked = h[:, :, None]
        if self.factor is not None:
            stacked = jnp.concatenate([stacked, self._factor()], 2)
        rows = stacked.reshape(len(h), -1, h.shape[2])
        gram, eye = einsum("bin,bjn->bij", rows, rows.conj()), jnp.eye(rows.shape[1], dtype=h.dtype)

        def solve(metric: Metric, sides: Array) -> Array:
            floor = self.diagonal_of(metric)[:, :, None]
            if metric.prices is None:
                seen = gram / floor
            else:
                seen = einsum("bin,bjn->bij", rows / floor.mT, rows.conj())
            is_channel = jnp.arange(stacked.shape[2]) == 0
            weights = jnp.where(is_channel, metric.channels[:, :, None], metric.errors[:, :, None])
            roots = safe_sqrt(weights).reshape(len(h), -1, 1)
            projected = roots * einsum("bin,bnj->bij", rows, sides / floor)
            projected = roots * lapack.solve_definite(eye + seen * roots * roots.mT, projected)
            return (sides - einsum("bin,bij->bnj", rows.conj(), projected)) / floor

        return solve

    def _white(self) -> Array:
        return self.white * self.scale * self.scale

    def _factor(self) -> Array:
        assert self.factor is not None
        return self.factor * self.scale[:, :, None, None]

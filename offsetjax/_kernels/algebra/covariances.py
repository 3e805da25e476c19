"""Each user's error covariance C_k on the antennas, dense or low-rank. The batch comes first."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2, einsum, inner
from offsetjax._kernels.algebra.linalg import safe_sqrt

# From the weights of the channels and of the errors, and right-hand sides (B, Nt, K).
Solver = Callable[[Array, Array, Array], Array]


class Covariances(NamedTuple):
    """C_k = scale_k^2 (white_k I + factor_k^H factor_k), or scale_k^2 dense_k.

    The scale stays apart, so that a matrix which the batch shares is not copied.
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

    def solver(self, h: Array) -> Solver:
        """Solves with I + sum_k (a_k h_k^H h_k + b_k C_k), in the smaller of two spaces."""
        if self.factor is not None and h.shape[1] * (1 + self.factor.shape[2]) <= 2 * h.shape[2]:
            return self._woodbury(h)
        eye = jnp.eye(h.shape[2], dtype=self.scale.dtype)
        if self.dense is None:
            factor = self._factor()
            dense = einsum("bklm,bkln->bkmn", factor.conj(), factor)
            dense += self._white()[:, :, None, None] * eye
        else:
            dense = self.dense * self.scale[:, :, None, None] * self.scale[:, :, None, None]

        def solve(a: Array, b: Array, sides: Array) -> Array:
            channels = einsum("bkm,bkn->bmn", h.conj() * a[:, :, None], h)
            return lapack.solve_definite(
                eye + channels + (dense * b[:, :, None, None]).sum(1), sides
            )

        return solve

    def _woodbury(self, h: Array) -> Solver:
        """In the span of the channels and the factors, which keeps the work linear in Nt."""
        stacked = jnp.concatenate([h[:, :, None], self._factor()], 2)
        rows = stacked.reshape(len(h), -1, h.shape[2])
        gram, eye = einsum("bin,bjn->bij", rows, rows.conj()), jnp.eye(rows.shape[1], dtype=h.dtype)

        def solve(a: Array, b: Array, sides: Array) -> Array:
            floor = 1 + (b * self._white()).sum(1)[:, None, None]
            weights = jnp.where(jnp.arange(stacked.shape[2]) == 0, a[:, :, None], b[:, :, None])
            roots = safe_sqrt(weights / floor).reshape(len(h), -1, 1)
            heard = roots * einsum("bin,bnj->bij", rows, sides)
            heard = roots * lapack.solve_definite(eye + gram * roots * roots.mT, heard)
            return (sides - einsum("bin,bij->bnj", rows.conj(), heard)) / floor

        return solve

    def _white(self) -> Array:
        return self.white * self.scale * self.scale

    def _factor(self) -> Array:
        assert self.factor is not None
        return self.factor * self.scale[:, :, None, None]

"""A band without units: the budget is 1, and so is every user's noise on every tone.

User k's error on tone f has the covariance

    scale_fk (floor_fk I + rows_fk^H rows_fk)

It is either measured, by a forecast's backtests, or stated by the caller. A block is one user's
codeword, which spans all tones at one modulation and coding scheme (MCS).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._problem.band import SAMPLED_TONES


class Measured(NamedTuple):
    """What a forecast knows of its error, and a stated one does not say. Each is `(K,)`."""

    sharing: Array  # the part of a tone's variance that the whole band has in common
    along: Array  # a further variance along the channel itself, relative to its power


class Band(NamedTuple):
    h: Array  # (tone, K, Nt); zero for a user who cannot be served
    scale: Array  # (tone, K)
    floor: Array  # (tone or 1, K)
    rows: Array | None  # (tone or 1, K, L, Nt)
    carried: Array  # (tone,) False on a guard, where no user has a channel
    weights: Array  # (K,) at most 1, and zero for a user who cannot be served
    block_error: Array  # (K,) the allowed block error rate
    margin: Array  # (K,) linear; it divides the effective SINR
    measured: Measured | None
    limits: Array | None  # (groups,) of the antennas

    def mean(self, by_tone: Array) -> Array:
        """Over the tones that carry the blocks."""
        weights = (self.carried / jnp.maximum(self.carried.sum(), 1)).astype(self.scale.dtype)
        return (by_tone * weights.reshape(-1, *[1] * (by_tone.ndim - 1))).sum(0)

    def sample(self) -> Array:
        """Evenly spread among the tones that carry the blocks. A narrow band is its own sample."""
        if len(self.h) <= SAMPLED_TONES:
            return jnp.arange(len(self.h))
        count = jnp.cumsum(self.carried)
        ranks = (2 * jnp.arange(SAMPLED_TONES) + 1) * count[-1] // (2 * SAMPLED_TONES)
        return jnp.minimum((count <= ranks[:, None]).sum(1), len(self.h) - 1)

    def on_tones(self, tones: Array) -> "Band":
        def take(x: Array) -> Array:
            return x if len(x) == 1 else x[tones]

        return self._replace(
            h=take(self.h),
            scale=take(self.scale),
            floor=take(self.floor),
            rows=None if self.rows is None else take(self.rows),
            carried=take(self.carried),
        )

    def of_users(self, users: Array) -> "Band":
        measured = self.measured and Measured(*(x[users] for x in self.measured))
        return Band(
            self.h[:, users],
            self.scale[:, users],
            self.floor[:, users],
            None if self.rows is None else self.rows[:, users],
            self.carried,
            self.weights[users],
            self.block_error[users],
            self.margin[users],
            measured,
            self.limits,
        )


class Mcs(NamedTuple):
    """Each is `(MCS,)`, and linear."""

    efficiency: Array
    threshold: Array  # the effective SINR that the MCS needs
    beta: Array  # of the exponential effective SINR mapping (EESM)

    @property
    def gap(self) -> Array:
        """The table's rates are about log2(1 + SINR / gap)."""
        shannon = jnp.expm1(jnp.minimum(self.efficiency, 100) * jnp.log(2.0))
        return jnp.exp(jnp.log(self.threshold / shannon).mean())

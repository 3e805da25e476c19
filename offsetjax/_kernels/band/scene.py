"""A band without units: the budget is 1, and so is the noise at every antenna on every tone.

On a tone, the error in the channel to one antenna of a handset has the covariance

    scale (floor I + rows^H rows)

It is either measured, by a forecast's backtests, or stated by the caller. A block is one handset's
codeword, which spans all tones and its layers at one modulation and coding scheme (MCS).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Measured(NamedTuple):
    """What a forecast knows of its error, and a stated one does not say. Each is `(U,)`."""

    sharing: Array  # the part of a tone's variance that the whole band has in common
    along: Array  # a further variance along the channel itself, relative to its power


class Handsets(NamedTuple):
    """Each is `(U,)`."""

    weights: Array  # at most 1, and zero for a handset that cannot be served
    score: Array  # Q^-1 of the allowed block error rate, and at least 0
    skewed_score: Array  # the same for a sum of squares
    margin: Array  # linear; it divides the effective SINR
    most_rate: Array  # in bits a symbol, over all its layers
    measured: Measured | None


class Band(NamedTuple):
    """The tones have two axes: a group that shares its beams, and a point in it. A band starts with
    each tone as a group. An error that all tones share has axes of size 1."""

    h: Array  # (group, point, U, R, Nt); zero for an antenna that cannot be served
    scale: Array  # (group, point, U, R)
    floor: Array  # (group, point, U, R)
    rows: Array | None  # (group, point, U, R, L, Nt)
    carried: Array  # (group, point); False on a guard, and on a point beyond its group
    handsets: Handsets
    limits: Array | None  # one for each run of antennas

    @property
    def shares(self) -> Array:
        """`(group, point)` of each in a mean over the tones that carry the blocks."""
        return (self.carried / jnp.maximum(self.carried.sum(), 1)).astype(self.scale.dtype)

    def mean(self, by_tone: Array) -> Array:
        return (by_tone * self.shares.reshape(*self.carried.shape, *[1] * (by_tone.ndim - 2))).sum(
            (0, 1)
        )

    def on_groups(self, groups: Array) -> "Band":
        return self._taken(lambda x: x[groups], self.carried[groups])

    def regrouped(self, tones: Array, carried: Array) -> "Band":
        """From single tones to the `(group, point)` that `tones` lists."""
        return self._taken(lambda x: x[tones, 0], carried)

    def of_handsets(self, kept: Array) -> "Band":
        h, scale, floor, rows = jax.tree.map(lambda x: x[:, :, kept], self[:4])
        handsets = jax.tree.map(lambda x: x[kept], self.handsets)
        return Band(h, scale, floor, rows, self.carried, handsets, self.limits)

    def _taken(self, take: Callable[[Array], Array], carried: Array) -> "Band":
        floor, rows = jax.tree.map(lambda x: x if x.shape[:2] == (1, 1) else take(x), self[2:4])
        return Band(take(self.h), take(self.scale), floor, rows, carried, *self[5:])


class Mcs(NamedTuple):
    """Each is `(MCS,)`, and linear."""

    efficiency: Array
    threshold: Array  # the effective SINR that the MCS needs
    beta: Array  # of the exponential effective SINR mapping (EESM)
    spans: Array | None = None  # (rank, MCS): how many times the band a code block fills

    @property
    def gap(self) -> Array:
        """The table's rates are about log2(1 + SINR / gap)."""
        shannon = jnp.expm1(jnp.minimum(self.efficiency, 100) * jnp.log(2.0))
        return jnp.exp(jnp.log(self.threshold / shannon).mean())

    def reached(self, sinr: Array) -> Array:
        """The last MCS whose threshold each SINR reaches, or else the first."""
        return jnp.maximum((self.threshold <= sinr[:, None]).sum(1) - 1, 0)

    def allowed(self, most_rate: Array, ranks: Array) -> Array:
        """`(U, MCS)`. The first always is, since a short message can be padded."""
        within = self.efficiency * ranks[:, None] <= most_rate[:, None] * (1 + 1e-6)
        return within | (jnp.arange(len(self.efficiency)) == 0)

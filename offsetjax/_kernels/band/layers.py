"""The map from layers to handsets, and a handset's strongest directions of reception."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.antennas import abs2, einsum, inner
from offsetjax._kernels.algebra.linalg import safe_rsqrt
from offsetjax._problem.band_constants import LEAST_DIRECTION


class Layers(NamedTuple):
    """Each handset's layers follow one another, and unused ones come last. With one antenna on each
    handset, layer k is handset k's, and nothing needs to be moved."""

    ranks: Array  # (U,)
    owner: Array | None  # (S,)
    order: Array  # (S,) among its handset's layers
    member: Array  # (S, U), False throughout for an unused layer

    @classmethod
    def of(cls, ranks: Array, count: int, receive: int) -> "Layers":
        if receive == 1:
            return cls(ranks, None, jnp.zeros_like(ranks), jnp.eye(count, dtype=bool) & (ranks > 0))
        ends, index = jnp.cumsum(ranks), jnp.arange(count)
        member = (ends - ranks <= index[:, None]) & (index[:, None] < ends)
        owner = member.argmax(1)
        return cls(ranks, owner, jnp.where(member.any(1), index - (ends - ranks)[owner], 0), member)

    def spread(self, by_handset: Array, axis: int = 0) -> Array:
        """Each layer gets its handset's entry."""
        if self.owner is None:
            return by_handset
        return jnp.take(by_handset, self.owner, axis, mode="clip")

    def sent(self, power: Array) -> Array:
        """`(S,)` the same for powers, of which an unused layer has none."""
        return power if self.owner is None else jnp.where(self.member, power, 0).sum(1)

    def summed(self, by_layer: Array, axis: int = -1) -> Array:
        """Over each handset's layers."""
        if self.owner is None:
            return by_layer
        member = self.member.astype(by_layer.dtype)
        return jnp.moveaxis(
            einsum("...s,su->...u", jnp.moveaxis(by_layer, axis, -1), member), -1, axis
        )

    def mean(self, by_layer: Array, axis: int = -1) -> Array:
        if self.owner is None:
            return by_layer
        sums = jnp.moveaxis(self.summed(by_layer, axis), axis, -1)
        return jnp.moveaxis(sums / jnp.maximum(self.ranks, 1).astype(sums.dtype), -1, axis)

    def normalised(self, squares: Array) -> Array:
        """The factors that make each handset's `squares` `(..., S)` add up to 1."""
        factors = self.spread(safe_rsqrt(self.summed(squares)), -1)
        return jnp.where(self.member.any(1), factors, 0)


def unit_gram(h: Array) -> Array:
    """Of a handset's antennas `(..., R, Nt)`, with a trace of 1, or zero without a channel."""
    return inner(h, h.conj()) * safe_rsqrt(abs2(h).sum((-2, -1)))[..., None, None] ** 2


def strongest(h: Array, count: int) -> Array:
    """`(..., count, R)`: orthonormal rows that combine `(..., R, Nt)` into its strongest channels.

    Each is the largest column of the Gram matrix's fourth power, once the earlier ones are
    projected out. That is near an eigenvector, and unlike one it has a derivative at a tie.
    """
    gram = unit_gram(h)
    identity = jnp.eye(h.shape[-2], dtype=h.dtype)
    rest, found = jnp.broadcast_to(identity, gram.shape), []
    for _ in range(count):
        power = _product(rest, _product(gram + LEAST_DIRECTION * identity, rest))
        for _ in range(2):
            power /= jnp.trace(power.real, axis1=-2, axis2=-1)[..., None, None]
            power = _product(power, power)
        pivot = jnp.diagonal(power.real, axis1=-2, axis2=-1).argmax(-1)
        row = jnp.take_along_axis(power, pivot[..., None, None], -2)
        row *= safe_rsqrt(abs2(row).sum(-1, keepdims=True))
        rest -= row.conj().mT * row
        found.append(row)
    return jnp.concatenate(found, -2)


def _product(left: Array, right: Array) -> Array:
    return einsum("...ij,...jk->...ik", left, right)

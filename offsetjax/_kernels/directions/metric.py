"""Beams on the antennas, for a cost u^H D u in place of their power u^H u.

Errors to avoid and antennas to spare both enter through the `Metric`

    D = diag(prices) + sum_k errors_k C_k

Any rule for directions then finds its X from the whitened Gram matrix H D^-1 H^H, and the beams are
U = D^-1 H^H X. Directions are `(batch, Nt, K)` here.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.antennas import einsum, inner
from offsetjax._kernels.algebra.linalg import diagonal, identity, safe_rsqrt, unit_length
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.power.moments import Beams
from offsetjax._kernels.scene import Antennas, Scene


class Whitened(NamedTuple):
    scene: Scene  # its Gram matrix is that of the metric, scaled to a unit diagonal
    basis: Array  # D^-1 H^H
    scale: Array  # 1 / sqrt of the diagonal before that scaling

    def directions(self, coefficients: Split) -> Array:
        scaled = (coefficients * self.scale[:, None]).joined()
        return unit_length(einsum("bnk,kjb->bnj", self.basis, scaled))


def antennas_of(scene: Scene, wanted: Array) -> Antennas:
    """The channels and errors on the antennas, zero for users who are inactive or not `wanted`."""
    assert scene.unreduced is not None
    present, (h, errors, limits) = (scene.active & wanted).T, scene.unreduced
    return Antennas(h * present[:, :, None], errors.scaled(present), limits)


def whitened(scene: Scene, space: Antennas, basis: Array) -> Whitened:
    gram = Split.of(einsum("bkn,bnj->kjb", space.h, basis))
    scale = safe_rsqrt(diagonal(gram.re))
    pairs = scale[:, None] * scale
    gram = ((gram + gram.adjoint()) * (pairs / 2)).where(
        pairs > 0, identity(len(scale)).astype(scale.dtype)
    )
    return Whitened(dataclasses.replace(scene, gram=gram), basis, scale)


def antenna_beams(scene: Scene, space: Antennas, directions: Array) -> Beams:
    """The coefficients are on the antennas alone. A bystander gets the harmless values that it has
    in the span of the channels."""
    unit, eye = unit_length(directions), identity(len(scene.target)) & ~scene.active
    gains = Split.of(jnp.moveaxis(inner(space.h, unit.mT), 0, -1)) + eye.astype(scene.target.dtype)
    if scene.error_gram is None:
        cross = Split.of(jnp.moveaxis(inner(unit.conj().mT, unit.mT), 0, -1))
        leak = scene.variance[:, None]
    else:
        cross = Split.of(space.errors.project(unit.conj().mT).transpose(2, 3, 1, 0))
        leak = jnp.maximum(diagonal(cross.re), 0).swapaxes(0, 1)
    return Beams(Split.of(jnp.moveaxis(unit, 0, -1)), gains, leak, cross)


def on_both_bases(scene: Scene, beams: Beams) -> Beams:
    """From coefficients on the antennas alone."""
    given, users = beams.coefficients, len(scene.target)
    in_span = Split.of((identity(users) & ~scene.active).astype(given.re.dtype))
    stacked = jax.tree.map(lambda *parts: jnp.concatenate(parts), in_span, given)
    return beams._replace(coefficients=stacked)


def expanded(scene: Scene, coefficients: Split) -> Array:
    """The directions of the active users, from coefficients in the span or on both bases."""
    users, basis = len(scene.target), antennas_of(scene, scene.occupied).h
    joined = coefficients.where(scene.active).joined()
    directions = einsum("bkn,kjb->bnj", basis.conj(), joined[:users])
    return directions + jnp.moveaxis(joined[users:], -1, 0) if len(joined) > users else directions

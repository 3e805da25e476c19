"""From antennas and units to the K x K, unit-free scene."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine import shaped_error
from offsetjax._kernels.algebra import antennas
from offsetjax._kernels.algebra.antennas import unpacked
from offsetjax._kernels.algebra.covariances import Covariances
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import first_status
from offsetjax._kernels.algebra.linalg import diagonal, safe_rsqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.power.average import Limits
from offsetjax._kernels.power.budget import OFFSET_CEILING
from offsetjax._kernels.scene import Antennas, Scene
from offsetjax._problem.flat import Problem
from offsetjax._problem.method import Method
from offsetjax._problem.options import ERROR_AWARE
from offsetjax._result import Status


class Products(NamedTuple):
    """All that a design needs from the antenna axis, for the basis V of its beams."""

    gram: Array  # V^H V, packed
    basis_gains: Array | None = None  # H V and the squared norms of H's rows, unless V = H^H
    strength: Array | None = None


class Units(NamedTuple):
    """The way back from a scene."""

    basis_scale: Array  # 1 / the length of each basis vector
    power: Array
    scheduled: Array  # the users that the caller marked active
    status: Array  # OK, or why the input cannot be used


def without_idle_antennas(problem: Problem) -> Problem:
    """An antenna whose limit is zero reaches nobody, and what is known of it is ignored."""
    if problem.antenna_power is None:
        return problem
    h, error, beams = problem.h, problem.error, problem.beams
    on = jnp.repeat(problem.antenna_power > 0, h.shape[2] // problem.antenna_power.shape[1], 1)
    if error.is_relative:
        known = jnp.where(on[:, None] | jnp.isfinite(h), h, 0)
        entry_power = antennas.abs2(jnp.where(problem.active[:, :, None], known, 0)).mean(-1)
        error = error._replace(
            variance=shaped_error.white_variance(error, entry_power), nmse_db=None
        )
    if error.factor is not None:
        error = error._replace(factor=jnp.where(on[:, None, None], error.factor, 0))
    if error.covariance is not None:
        pairs = on[:, None, :, None] & on[:, None, None]
        error = error._replace(covariance=jnp.where(pairs, error.covariance, 0))
    beams = None if beams is None else jnp.where(on[:, :, None], beams, 0)
    return problem._replace(h=jnp.where(on[:, None], h, 0), beams=beams, error=error)


def products(problem: Problem, gram: Array | None = None) -> Products:
    """`gram` is the channels' packed Gram matrix, if it is known already."""
    h = problem.h
    if problem.beams is None:
        return Products(antennas.packed_gram(h) if gram is None else gram)
    rows = _basis(problem)
    basis_gains = antennas.inner(h, rows.conj())
    return Products(antennas.packed_gram(rows), basis_gains, antennas.abs2(h).sum(-1))


def _basis(problem: Problem) -> Array:
    """V^H."""
    h, beams = problem.h, problem.beams
    return h if beams is None else jnp.broadcast_to(beams.conj().swapaxes(1, 2), h.shape)


def _unit_basis(problem: Problem, scale: Array) -> Array:
    """The scale is zero for users who take no part."""
    return jnp.where(scale.T[:, :, None] > 0, _basis(problem), 0) * scale.T[:, :, None]


def normalise(
    products: Products, problem: Problem, method: Method, antennas: int
) -> tuple[Scene, Units]:
    """Scale each user's channel to unit norm, and the largest lone user's power to one.

    The design does not depend on these scales, so they carry no derivative.
    """
    batch = len(products.gram)
    level = problem.error.level + jnp.zeros_like(problem.valid, products.gram.real.dtype)
    products, scheduled, valid, variance, values = jax.tree.map(
        lambda x: jnp.moveaxis(jnp.broadcast_to(x, (batch, *x.shape[1:])), 0, -1),
        (products, problem.active, problem.valid, level, problem.values),
    )
    products = stored(products)
    lengths = diagonal(products.gram.real)
    strength = lengths if products.strength is None else products.strength
    valid &= jnp.isfinite(strength) & jnp.isfinite(lengths)
    if not problem.error.is_white:
        valid &= shaped_error.is_finite(problem.error).T
    invalid = (scheduled & ~valid).any(0)
    present = scheduled & (strength > 0) & (lengths > 0)
    # Below this, the squares of single entries were flushed to zero.
    limits = jnp.finfo(lengths.dtype)
    faint = present & (jnp.minimum(strength, lengths) < antennas * limits.tiny / limits.eps)
    active = present & ~invalid & ~faint.any(0)

    basis_scale, scale = (
        safe_rsqrt(jnp.where(active, lax.stop_gradient(x), 1)) for x in (lengths, strength)
    )
    active, basis_scale, scale = stored((active, basis_scale, scale))
    gram = unpacked(products.gram * basis_scale[:, None] * basis_scale)
    basis_gains = None
    if products.basis_gains is not None:
        basis_gains = Split.of(products.basis_gains) * scale[:, None] * basis_scale

    ones = jnp.ones_like(scale)
    target = values.get("target", ones)
    noise = values["noise"] * scale * scale if "noise" in values else 1 / target
    unit = lax.stop_gradient(jnp.where(active, noise * target, 0).max(0))
    unit_in_range = (unit < jnp.inf) & (~active | (noise / unit >= limits.tiny)).all(0) & (unit > 0)
    unit = jnp.where(unit_in_range, unit, 1)
    if problem.error.is_relative:
        variance = variance * (strength * scale * scale) / antennas
    else:
        variance = variance * scale * scale

    status = first_status(
        (invalid, Status.INVALID_INPUT),
        (faint.any(0) | (active.any(0) & ~unit_in_range), Status.INACCURATE),
        otherwise=Status.OK,
    )
    offset = values.get("offset", 0 * ones)
    given = values["regularization"] * scale * scale if "regularization" in values else None
    scene = Scene(
        gram, basis_gains, target, noise / unit, variance, offset, active, antennas, given
    )
    active &= unit_in_range
    if not problem.error.is_white:
        scene, sound = _with_shaped_error(
            scene, problem, method, scale * active, basis_scale * active
        )
        status = first_status((~sound, Status.INVALID_INPUT), otherwise=status)
        active &= sound
    elif problem.antenna_power is not None:
        white = Covariances(ones.T, variance.T, None, None)
        scene = dataclasses.replace(
            scene, unreduced=Antennas(_unit_basis(problem, basis_scale * active), white)
        )
    if scene.unreduced is not None and problem.antenna_power is not None:
        space = scene.unreduced._replace(limits=problem.antenna_power.T / unit)
        scene = dataclasses.replace(scene, unreduced=space)
    scene = stored(scene.restricted_to(stored(active)))
    return scene, Units(basis_scale, unit, scheduled, status)


def _with_shaped_error(
    scene: Scene, problem: Problem, method: Method, scale: Array, basis_scale: Array
) -> tuple[Scene, Array]:
    """And whether the error is usable. The scales are zero for users who take no part."""
    errors = shaped_error.covariances(problem).scaled(scale.T)
    rows = _unit_basis(problem, basis_scale)
    projected = stored(Split.of(errors.project(rows).transpose(2, 3, 1, 0)))
    per_length = safe_rsqrt(jnp.where(basis_scale > 0, diagonal(scene.gram.re), 0)) ** 2
    along = (diagonal(projected.re) * per_length[:, None]).max(0)
    size = jnp.maximum(errors.mean_variance().T, along)
    sound = jnp.isfinite(size)
    on_antennas = method.directions == ERROR_AWARE or problem.antenna_power is not None
    scene = dataclasses.replace(
        scene,
        variance=size,
        error_gram=projected,
        shaped=jnp.broadcast_to(shaped_error.is_shaped(problem), len(rows)),
        unreduced=Antennas(rows, errors) if on_antennas else None,
    )
    return scene, sound.all(0)


def budget_limits(problem: Problem, units: Units) -> Limits:
    def per_realization(name: str, default: float) -> Array:
        value = problem.values[name][:, 0] if name in problem.values else default
        return jnp.zeros_like(units.power) + value

    total = per_realization("total_power", float(jnp.finfo(units.power.dtype).max))
    if problem.antenna_power is not None:
        total = jnp.minimum(total, problem.antenna_power.sum(1))
    return Limits(
        jnp.where(total > 0, total / units.power, 1),
        per_realization("outage_score" if "outage_score" in problem.values else "min_offset", 0),
        jnp.minimum(per_realization("max_offset", OFFSET_CEILING), OFFSET_CEILING),
    )

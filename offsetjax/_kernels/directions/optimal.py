"""The optimum of the semidefinite relaxation, by descent over directions, and its certificate.

User k's constraint is a function of Q_k = sum_j signs_kj p_j u_j u_j^H. At a loaded design, with A
and J as in `power.moments` and c_k = 1 + 1 / target_k, its multiplier nu_k and its gradient R_k are

    nu  = (A - diag(r) J)^-T 1
    R_k = h_k h_k^H + v_k I - (r_k v_k / sigma_k) (Q_k h_k h_k^H + h_k h_k^H Q_k + v_k Q_k)
    Z_k = c_k nu_k R_k - sum_j nu_j R_j

The design is optimal if each u_k is the top eigenvector of Z_k, with eigenvalue 1. Else nu over the
largest eigenvalue is still feasible for the dual, so sum_k nu_k noise_k over it bounds the power.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import (
    by_precision,
    first_status,
    implicit,
    iterate,
    select,
)
from offsetjax._kernels.algebra.linalg import eigh, inverse, matmul, safe_rsqrt, solve
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.directions import regularized
from offsetjax._kernels.directions.coordinates import (
    apply,
    coordinates,
    outer,
    plus_identity,
    unit_columns,
)
from offsetjax._kernels.power.budget import total
from offsetjax._kernels.power.loading import slack
from offsetjax._kernels.power.moments import Beams, deviation, mean_matrix
from offsetjax._kernels.power.reach import load_or_approach
from offsetjax._kernels.scene import Directions, Scene
from offsetjax._result import Status


class _Point(NamedTuple):
    beams: Split  # in coordinates
    power: Array
    deficit: Array  # by how much the offsets fall short; zero if they are met
    cost: Array
    gradient: Split  # Z_k u_k, less its part along u_k
    newton: Split  # the step towards the top eigenvector
    rate: Array  # the share of that step that each user takes


class _State(NamedTuple):
    best: _Point
    trial: Split
    damping: Array
    rounds: Array


def optimal(scene: Scene) -> Directions:
    """Descend from the better of `constant_offset` and `zf`. While the offsets are out of reach,
    the same steps raise the offsets that can be met."""
    channels, to_coefficients, _ = coordinates(scene)
    fixed = lax.stop_gradient(scene)
    start_beams = _aligned(
        channels, matmul(channels, regularized.constant_offset(fixed).coefficients)
    )
    zf_beams = unit_columns(to_coefficients.adjoint())
    ones = jnp.ones_like(scene.noise)
    worst, zero = ones[0] * jnp.inf, zf_beams * 0.0
    placeholder = _Point(zf_beams, ones, worst, worst, zero, zero, ones / 2)
    state = _State(placeholder, start_beams, ones[0], 0 * ones[0])
    data = (scene, channels, zf_beams)
    (best, *_), status = iterate(_step, state, data, wanted=scene.occupied, limit=200)

    met = scene.occupied & (best.deficit == 0)
    size, start = len(ones), jnp.where(met, best.power, 1)
    root = jnp.concatenate([best.beams.re, best.beams.im, ones[None]]).reshape(-1, ones.shape[1])
    root = implicit(_residual, root, (scene, channels, start, met)).reshape(-1, *ones.shape)
    coefficients = matmul(to_coefficients, Split(root[:size], root[size:-1]))
    stopped = ~met & (status == Status.NOT_CONVERGED)
    return Directions(
        coefficients,
        1 / to_coefficients.abs2().sum(1),
        # Whether these directions meet the offsets is for the loading to say.
        first_status((stopped, Status.NOT_CONVERGED), otherwise=Status.OK),
    )


def certified_gap(scene: Scene, beams: Beams, power: Array) -> Array:
    """The total power over a lower bound on that of any design for `scene.offset`, less one."""
    channels = coordinates(scene).channels
    unit = unit_columns(matmul(channels, beams.coefficients))
    matrices, multipliers = _dual(scene, channels, unit, power)
    # Z_k acts as a multiple of the identity outside the span of the channels.
    null_space_value = (scene.signs * (multipliers * scene.variance)[:, None]).sum(0)
    top = jnp.maximum(
        eigh(matrices)[0][-1], jnp.where(scene.antennas > len(power), null_space_value, -jnp.inf)
    )
    bound = (multipliers * scene.noise).sum(0) / jnp.where(scene.active, top, 0).max(0)
    certified = ((multipliers >= 0) & (scene.offset >= 0)).all(0) & (bound > 0)
    return jnp.where(certified, jnp.maximum(total(scene, power) / bound - 1, 0), jnp.inf)


def _beams(scene: Scene, channels: Split, unit: Split) -> Beams:
    gains, cross = matmul(channels.adjoint(), unit), matmul(unit.adjoint(), unit)
    return Beams(unit, gains, scene.variance[:, None], cross)


def _aligned(channels: Split, beams: Split) -> Split:
    own = (beams.conj() * channels).sum(0)
    return unit_columns(unit_columns(beams) * own.where(own.abs2() > 0, 1.0))


def _dual(scene: Scene, channels: Split, unit: Split, power: Array) -> tuple[Split, Array]:
    """Each Z_k, and the multipliers."""
    beams = _beams(scene, channels, unit)
    sigma, jacobian = deviation(scene, beams, power)
    matrix = mean_matrix(scene, beams) - scene.offset[:, None] * jacobian
    (multipliers,) = solve(matrix.swapaxes(0, 1), scene.active.astype(power.dtype))

    q_h = matmul(unit, (beams.gains * (scene.signs * power)).adjoint())
    own = outer(unit, unit) * jnp.where(scene.active, power, 0)
    q = own * (1 + 1 / scene.target) - own.sum(2)[:, :, None]
    rv_over_sigma = scene.offset * scene.variance * safe_rsqrt(sigma**2)
    q_h, rv_over_sigma, multipliers = stored((q_h, rv_over_sigma, multipliers))
    gradients = outer(channels - q_h * (2 * rv_over_sigma), channels) - q * (
        rv_over_sigma * scene.variance
    )
    weighted = stored(plus_identity(gradients, scene.variance) * multipliers)
    return stored(weighted * (1 + 1 / scene.target) - weighted.sum(2)[:, :, None]), multipliers


def _eigen_gradient(scene: Scene, matrices: Split, unit: Split) -> tuple[Split, Array]:
    image = apply(matrices, unit)
    rayleigh = unit.dot(image).sum(0)
    return (image - unit * rayleigh).where(scene.active), rayleigh


def _residual(root: Array, data: tuple[Scene, Split, Array, Array]) -> Array:
    scene, channels, start, met = data
    size, parts = len(start), root.reshape(-1, *start.shape)
    raw, power = Split(parts[:size], parts[size:-1]), parts[-1] * start
    unit = unit_columns(raw)
    gradient, _ = _eigen_gradient(scene, _dual(scene, channels, unit, power)[0], unit)
    # The gradient is orthogonal to u_k, which leaves room for equations for its length and phase.
    gauge = Split(raw.abs2().sum(0) - 1, (channels.conj() * raw).sum(0).im)
    turn = (gradient + unit * gauge).where(scene.active, raw)
    tight = slack(power, (scene, _beams(scene, channels, unit))) / start
    residual = jnp.concatenate([turn.re, turn.im, tight[None]]).reshape(root.shape)
    return jnp.where(met, residual, root)


def _step(state: _State, data: tuple[Scene, Split, Split]) -> tuple[_State, Array]:
    scene, channels, zf_beams = data
    best, unit, damping, count = state
    loading, met = load_or_approach(
        scene, _beams(scene, channels, unit), best.power, scene.occupied
    )
    reached = dataclasses.replace(scene, offset=loading.offset)
    matrices, multipliers = _dual(reached, channels, unit, loading.power)
    gradient, rayleigh = stored(_eigen_gradient(scene, matrices, unit))

    # Newton's equation for the eigenvector, on the complement of u_k.
    gradient_norm = jnp.sqrt(gradient.abs2().sum(0))
    curvature = outer(gradient * 2.0 + unit * (1 + gradient_norm), unit) - matrices
    curvature = plus_identity(curvature, rayleigh + gradient_norm * damping / 4)
    newton = stored(apply(inverse(curvature, scene.roundoff), gradient))
    gain = gradient.dot(newton).sum(0)

    # The deviation adds curvature of its own, which the last step has measured.
    before, after = (best.newton.dot(p).sum(0) for p in (best.gradient, gradient))
    secant = jnp.clip(best.rate * before / (before - after), best.rate / 4, 1)
    rate = jnp.where((count > 1) & (before > after), secant, best.rate)

    deficit = jnp.where(met, 0, jnp.maximum((scene.offset - loading.offset).max(0), 1e-9))
    cost = total(scene, loading.power) - (multipliers * loading.slack).sum(0)
    tolerance = by_precision(cost, 1e-5, 1e-13)
    better = jnp.where(
        met, (best.deficit > 0) | (cost <= best.cost * (1 + tolerance)), deficit < best.deficit
    )
    better &= loading.status == Status.OK
    point = select(better, _Point(unit, loading.power, deficit, cost, gradient, newton, rate), best)
    retreat = ~better & (count > 1)
    point = point._replace(rate=jnp.where(retreat, point.rate / 3, point.rate))
    damping = jnp.where(retreat, damping * 2, jnp.maximum(damping / 2, 1))

    sound = (gain >= 0).all(0) & jnp.isfinite(point.newton.abs2()).all((0, 1))
    step = point.newton.where(point.newton.abs2().sum(0) < 100, unit_columns(point.gradient))
    step = step * (point.rate / jnp.maximum(jnp.sqrt(step.abs2().sum(0)), 1))
    trial = select(count == 0, zf_beams, _aligned(channels, point.beams + step))

    optimal = met & (gain <= by_precision(cost, 2e-5, 1e-16)).all(0)
    attainable = (loading.power * gain).sum(0) / (multipliers * loading.deviation).sum(0)
    hopeless = ~met & (attainable < 0.002 * deficit)
    done = (count > 0) & better & sound & (optimal | hopeless) | (damping > 200)
    status = first_status((done, Status.OK), otherwise=Status.NOT_CONVERGED)
    return _State(point, trial, damping, count + 1), status

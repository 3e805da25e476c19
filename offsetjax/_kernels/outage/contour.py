"""The exact outage, from M(s) = E exp(-s f), on a contour through the saddle point of M(s) / s:

    P(f < 0) = 1 / (2 pi i) * integral of M(s) / s ds
    s(u)     = saddle + width (lean (cosh u - 1) + i sinh u)

The integral is taken for the smaller tail. If the mean of f is negative, the contour therefore
passes left of the pole at 0, and 1 is added. It is symmetric, so only u > 0 is summed.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.form import Algebra, current_algebra
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import by_precision, iterate, verdict
from offsetjax._kernels.algebra.linalg import Spectrum, diagonal, identity, safe_sqrt
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.outage.quadratic_form import (
    Basis,
    Form,
    Link,
    log_mgf,
    mgf,
    quadratic_form,
)
from offsetjax._result import Status

# Midpoints in u, where the contour's height is sinh(u) saddle widths.
_SPACING = 0.15
_NODE_COUNT = 32
_NODES = (np.arange(_NODE_COUNT) + 0.5) * _SPACING
# Straight up, the integrand may oscillate and barely decay, so the contour leans to the side where
# it is smallest at the probe. Past 45 degrees its Gaussian part would grow.
_LEANS = np.array([0.0, -0.5, 0.5])
_PROBE = 3.3
# With a mean of this many deviations, even a chi-square tail has underflowed.
_CERTAIN = 1e3

_Search = tuple[Array, Array, Array, Array]  # |s|, its lower and upper bound, the width there


class _Integral(NamedTuple):
    probability: Array
    points: Split  # (node, user, batch)
    terms: Split  # their imaginary parts sum to the probability, or to it less one


def outage(link: Link) -> Array:
    return _outage(current_algebra(), link)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _outage(algebra: Algebra, link: Link) -> Array:
    with algebra.in_use():
        return _integrate(link, *quadratic_form(link)).probability


def outage_given(link: Link, spectrum: Spectrum) -> Array:
    """For a search over the target, which changes no spectrum. It has no derivative."""
    return _integrate(link, *quadratic_form(link, spectrum)).probability


def entries_held(users: int) -> int:
    """The size of a realization's largest array. Only a CPU's loops do without the nodes' axis."""
    algebra = current_algebra()
    if algebra.differentiated:
        return users**2 * max(users, len(_NODES))
    return users * len(_NODES) * (users if algebra.batched else 1)


def score_of(probability: Array) -> Array:
    """Q^-1 of an outage: the offset at which a Gaussian would have it."""
    return -ndtri(jnp.clip(probability, by_precision(probability, 1e-30, 1e-250), 1 - 1e-6))


@_outage.defjvp
@standard_promotion
def _outage_jvp(
    algebra: Algebra, primals: tuple[Link], tangents: tuple[Link]
) -> tuple[Array, Array]:
    """Written out, because eigenvectors have no derivative where eigenvalues meet."""
    (link,), (change,) = primals, tangents
    with algebra.in_use():
        form, basis = quadratic_form(link)
        integral = _integrate(link, form, basis)
    by_gains, by_covariance, by_target, by_noise = _gradients(link, form, basis, integral)
    covariance = change.error_shape * link.error_scale + link.error_shape * change.error_scale
    tangent = by_gains.dot(change.gains).sum(1) + by_covariance.dot(covariance).sum((0, 1))
    return integral.probability, tangent + by_target * change.target + by_noise * change.noise


def _integrate(link: Link, form: Form, basis: Basis) -> _Integral:
    own_beam = diagonal(link.gains.abs2() + diagonal(link.error_shape.re).swapaxes(0, 1))
    random = (basis.unit > 0) & (abs(form.mean) < _CERTAIN) & (own_beam > 0)
    certain = jnp.where(form.mean < 0, 1, 0)
    form = jax.tree.map(lambda x: jnp.where(random, x, 0), form)
    form = form._replace(target=form.target + ~random)
    saddle, width, matters = _saddle(form, random)

    def contour(u: np.ndarray, lean: Array) -> tuple[Split, Split]:
        cosh, sinh = (jnp.asarray(f(u), width.dtype)[:, None, None] for f in (np.cosh, np.sinh))
        points = Split(saddle + width * lean * (cosh - 1), width * sinh)
        per_point = points.conj() * (1 / points.abs2())
        return points, Split(width * lean * sinh, width * cosh) * per_point

    leans = jnp.asarray(_LEANS, width.dtype)
    probes, _ = contour(np.full(len(leans), _PROBE), leans[:, None, None])
    sizes = _magnitude(mgf(lax.stop_gradient(form), probes, saddle))
    points, slopes = stored(contour(_NODES, leans[sizes.argmin(0)]))
    terms = stored(mgf(form, points, saddle) * slopes * (_SPACING / math.pi))
    # Far out, a leaning contour can climb again. From its lowest point the rest is negligible.
    before_lowest = jnp.arange(len(_NODES))[:, None, None] <= _magnitude(terms).argmin(0)
    terms = terms.where(before_lowest & matters)
    return _Integral(jnp.clip(certain + terms.im.sum(0), 0, 1), points, terms)


def _magnitude(z: Split) -> Array:
    return jnp.nan_to_num(abs(z.re) + abs(z.im), nan=jnp.inf)


def _saddle(form: Form, wanted: Array) -> tuple[Array, Array, Array]:
    """The minimum of M(s) / |s| on the side of the smaller tail, its width, and whether that tail
    is large enough to be represented."""
    flat = jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1), form)
    mean = abs(flat.mean)
    start = (mean + jnp.sqrt(mean**2 + 4)) / 2
    # As functions of the start, the four are written in one pass.
    state = (start, 0 * start, start * jnp.inf, 0 * start + 1)
    (distance, _, _, width), status = iterate(
        _saddle_step, state, flat, wanted=wanted.reshape(-1), limit=100
    )
    found = wanted & (status == Status.OK).reshape(wanted.shape)
    saddle = jnp.where(form.mean < 0, -1, 1) * distance.reshape(wanted.shape)
    return jnp.where(found, saddle, 0), jnp.where(found, width.reshape(wanted.shape), 1e-3), found


def _saddle_step(state: _Search, form: Form) -> tuple[_Search, Array]:
    """Newton's step on a convex function, within a bracket that also learns where the pole is."""
    distance, low, high, _ = state
    side, one = jnp.where(form.mean < 0, -1, 1), jnp.ones_like(distance)

    def with_slope(x: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda x: log_mgf(form, side * x), (x,), (one,))

    (value, slope), (_, curvature) = jax.jvp(with_slope, (distance,), (one,))
    slope, curvature = slope - 1 / distance, jnp.maximum(curvature, 0) + 1 / distance**2
    inside = jnp.isfinite(value)
    below = inside & (slope < 0)
    low, high = jnp.where(below, distance, low), jnp.where(below, high, distance)
    newton, width = distance - slope / curvature, lax.rsqrt(curvature)
    converged = inside & (abs(slope) * width < 0.15)
    moved = jnp.where(inside & (newton > low) & (newton < high), newton, (low + high) / 2)
    # M(s) bounds the tail from above.
    vanishes = inside & (value < 0.9 * math.log(jnp.finfo(value.dtype).tiny))
    state = (jnp.where(converged, distance, moved), low, high, width)
    return state, verdict(converged=converged, infeasible=vanishes)


def _gradients(
    link: Link, form: Form, basis: Basis, integral: _Integral
) -> tuple[Split, Split, Array, Array]:
    """With N = (D^-1 + s S)^-1, log M = s noise - s b^H N b - log det(I + s S D).

    Its derivatives are taken in the eigenbasis, where N is a diagonal plus a rank-one term. The
    axes are batch, user, node and eigenvalue: t, k, n and i or j.
    """
    users = len(link.target)
    vectors = jnp.broadcast_to(basis.vectors.joined(), (users, users, *link.target.shape))
    vectors = vectors.transpose(3, 2, 0, 1)
    s, terms = integral.points.joined().T, integral.terms.joined().T
    # A certain user has no terms, and its own unit or target could overflow beside them.
    matters = (terms != 0).any(-1, keepdims=True)
    unit, target = (jnp.where(matters, x.T[:, :, None], 1) for x in (basis.unit, link.target))
    values = jnp.where(matters, form.values.T, 0)[:, :, None]
    gains = link.gains.conj()
    others = einsum("tkji,kjt->tki", vectors.conj(), gains.where(~identity(users)).joined())
    others, own_mean = (
        x * safe_sqrt(unit) for x in (others, gains.map(diagonal).joined().T[..., None])
    )
    own = einsum("tkki->tki", vectors.conj())

    poles = 1 / (1 - s[..., None] * values)
    right, left = poles * own[:, :, None], poles * own.conj()[:, :, None]
    leak = s * (values * left * own[:, :, None]).sum(-1)
    # Under a large target the leak nears -1, so 1 + leak is summed by itself.
    kept = (left * own[:, :, None]).sum(-1)
    weight = -1 / jnp.where(target > 1, kept - 1 / (1 + target), target / (1 + target) + leak)

    def n_times(others: Array, own_mean: Array, out: Array, into: Array) -> tuple[Array, Array]:
        """N b and its entry for the own beam, whose share is taken apart or it would cancel."""
        others, disturbance_share = others[:, :, None], 1 / (1 + target)
        crossed = (into * others).sum(-1)
        whole = (
            -poles * others - out * (weight * (crossed + own_mean * disturbance_share))[..., None]
        )
        return whole, -weight * disturbance_share * (crossed + own_mean * kept)

    n_b, own_n_b = n_times(others, own_mean, right, left)
    b_n, own_b_n = n_times(others.conj(), own_mean.conj(), left, right)
    once, twice = terms * s, terms * s * s
    by_means = einsum("tkn,tkni->tki", once.conj(), b_n.conj()) - einsum("tkn,tkni->tki", once, n_b)
    by_gains = einsum("tkji,tki->kjt", vectors, -1j * by_means * safe_sqrt(unit)).conj()

    kernel = einsum("tkn,tkni,tknj->tkij", twice, n_b, b_n)
    kernel += einsum("tkn,tkni,tknj->tkij", once * weight, right, left)
    kernel += einsum("tkn,tkni->tki", once, poles)[..., None] * jnp.eye(users, dtype=unit.dtype)
    by_covariance = einsum("tkai,tkij,tkbj->abkt", vectors, -1j * kernel, vectors.conj())

    # 1 / target - N_kk, in a form that does not cancel.
    by_target = once * own_n_b * own_b_n - terms * (leak / target) * (weight / (1 + target))
    return (
        Split.of(by_gains),
        Split.of(by_covariance) * unit[..., 0].T,
        by_target.imag.sum(-1).T,
        (once.imag * unit).sum(-1).T,
    )

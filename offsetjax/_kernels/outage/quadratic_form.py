"""The moment generating function M(s) = E exp(-s f) of each user's constraint f.

User k's conjugated gains x are Gaussian, with mean b and covariance S, and f = x^H D x - noise for
D = diag(1 / target at k, -1 elsewhere). So

    M(s) = exp(s noise - s b^H (D^-1 + s S)^-1 b) / det(I + s S D)

In the eigenbasis of S, D^-1 + s S is a rank-one change of a diagonal, so M costs K terms at each s.
Arrays are `(eigenvalue, user, batch)` or `(user, batch)`.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.linalg import (
    Spectrum,
    diagonal,
    graded_eigh,
    identity,
    matmul,
    product_and_sums,
    safe_rsqrt,
    safe_sqrt,
)
from offsetjax._kernels.algebra.split import Split


class Link(NamedTuple):
    """What each user receives. The covariance of its gains is `error_scale * error_shape`."""

    gains: Split  # (user, beam, batch)
    error_shape: Split  # (beam, beam, user or 1, batch)
    error_scale: Array
    target: Array
    noise: Array


class Form(NamedTuple):
    """The constraint in a unit near its deviation. In the eigenbasis of S, a is the user's own beam
    and u the means of the others, turned by the phase of its own mean."""

    values: Array  # of S, ascending
    aa: Array  # values * |a|^2, and likewise the next two
    uu: Array
    au: Split
    own: Array  # the size of the user's own mean
    rest: Array  # the last of values - aa, found apart since it may be small
    target: Array
    # Where the signal dwarfs all that it must exceed, only a deep fade is an outage. Taking the
    # signal out first, as `base` otherwise does, would then cancel.
    faded: Array  # 1 or 0
    base: Array  # f without error; if `faded`, without the signal too
    mean: Array


class Basis(NamedTuple):
    vectors: Split  # of S, (beam, eigenvalue, user or 1, batch)
    unit: Array  # 1 / the unit of the form; zero for a constraint that does not vary


def quadratic_form(link: Link, spectrum: Spectrum | None = None) -> tuple[Form, Basis]:
    """`spectrum` is that of `link.error_shape`, if it is known already."""
    own = identity(len(link.target))
    signs = jnp.where(own, 1 / link.target, -1)
    values, vectors = spectrum or graded_eigh(link.error_shape)
    values = jnp.maximum(values, 0) * link.error_scale
    means = link.gains.adjoint()
    nominal = (signs * means.abs2()).sum(0) - link.noise
    leaks = signs * diagonal(link.error_shape.re) * link.error_scale

    size = lax.stop_gradient(safe_rsqrt((abs(signs) * means.abs2() + abs(leaks)).sum(0)))
    own_mean = means.map(diagonal)
    own_size = safe_sqrt(own_mean.abs2())
    phase = (own_mean * safe_rsqrt(own_mean.abs2())).where(own_size > 0, 1.0)
    others = (means * phase.conj() * size).where(~own)
    u = matmul(vectors.adjoint(), others[:, None])[:, 0]
    if vectors.re.shape[2] == 1:
        a = vectors[:, :, 0].adjoint()
    else:
        a = (vectors.conj() * own[:, None].astype(size.dtype)).sum(0)
    weighted = a * (own_size * size / link.target) - u
    square = (2 * (values * size**2 * weighted.abs2()) + (leaks * size**2) ** 2).sum(0)
    per_deviation = lax.stop_gradient(safe_rsqrt(square))
    unit = per_deviation * size**2

    values, u = values * unit, u * safe_sqrt(per_deviation)
    disturbance = jnp.where(own, 0, means.abs2()).sum(0) + link.noise
    faded = nominal > 3 * disturbance
    form = Form(
        values,
        values * a.abs2(),
        values * u.abs2(),
        a.conj() * u * values,
        own_size * size * safe_sqrt(per_deviation),
        values[-1] * a.abs2()[:-1].sum(0),
        link.target,
        faded.astype(unit.dtype),
        jnp.where(faded, -disturbance, nominal) * unit,
        jnp.where(unit > 0, (nominal + leaks.sum(0)) * unit, jnp.sign(nominal)),
    )
    return stored(form), Basis(vectors, unit)


def _reciprocal(x: Any) -> Any:
    return x.conj() * (1 / x.abs2()) if isinstance(x, Split) else 1 / x


def _eliminate(form: Form, s: Any, sums: tuple[Any, ...]) -> tuple[Any, Any, Any]:
    """s noise - s b^H (D^-1 + s S)^-1 b, and the last two pivots of the determinant.

    `sums` leave out the largest eigenvalue: its pole cancels, and may lie beside the saddle point.
    No term is the difference of two that grow with the target, or with its reciprocal.
    """
    aa, uu, au_re, au_im = sums
    disturbance_share = 1 / (1 + form.target)
    signal_share, top = form.target * disturbance_share, s * -form.values[-1] + 1
    first, own_leak = s * aa + signal_share, aa * top
    excess = jnp.where(
        form.target > 1,
        form.values[-1] * disturbance_share - form.rest,
        form.aa[-1] - form.values[-1] * signal_share,
    )
    both = s * (own_leak + excess) + signal_share

    # The signal's term: the whole of it, or what the error changes.
    slope = jnp.where(form.faded > 0, 1, -1 / form.target)
    signal = s * (own_leak * slope + jnp.where(form.faded > 0, -form.rest, form.aa[-1] * slope))
    signal = (signal + form.faded) * form.own + s * (au_re * top + form.au.re[-1]) * 2
    shared = (au_re * au_re + au_im * au_im) * top
    shared += (au_re * form.au.re[-1] + au_im * form.au.im[-1]) * 2
    fraction = signal * (form.own * disturbance_share) + s * (s * shared - first * form.uu[-1])
    # All three shrink with a small target, and their squares would vanish.
    first, both, fraction = (x * (1 / signal_share) for x in (first, both, fraction))
    exponent = s * (s * uu - fraction * _reciprocal(both) - form.base)
    return exponent, first, both * _reciprocal(first)


def _weights(form: Form) -> tuple[Array, ...]:
    return form.aa, form.uu, form.au.re, form.au.im


def log_mgf(form: Form, s: Array) -> Array:
    """log M(s) for real s; NaN beyond a pole."""
    pivots = 1 - s * form.values[:-1]
    exponent, first, last = _eliminate(
        form, s, tuple((weight[:-1] / pivots).sum(0) for weight in _weights(form))
    )
    return exponent - jnp.log(pivots).sum(0) - jnp.log(first) - jnp.log(last)


def _phasor(angle: Array) -> Split:
    """exp(i angle), as the square of a series. XLA's own sine takes one number at a time."""
    half = angle / 2 - math.pi * jnp.round(angle / (2 * math.pi))
    half = jnp.clip(half, -2, 2)  # Rounding leaves a huge angle unreduced.
    cosine = sine = jnp.ones_like(half)
    for n in range(12 if half.dtype == jnp.float32 else 20, 0, -2):
        cosine = 1 - cosine * (half * half * (1 / (n * (n - 1))))
        sine = 1 - sine * (half * half * (1 / (n * (n + 1))))
    return Split(cosine * cosine - (sine * half) ** 2, 2 * cosine * sine * half)


def mgf(form: Form, s: Split, saddle: Array) -> Split:
    """M(s) for `(node, user, batch)` points, its factors taken relative to those at `saddle`."""
    at_saddle = 1 - saddle * form.values

    def term(row: Any) -> tuple[Split, Any]:
        value, scale, weights = row
        pole = _reciprocal(s * -value + 1)
        return pole * scale, tuple(pole * weight for weight in weights)

    rows = jax.tree.map(lambda x: x[:-1], (form.values, at_saddle, _weights(form)))
    product, sums = product_and_sums(term, rows)
    exponent, first, last = stored(_eliminate(form, s, sums))
    size = jnp.exp(jnp.minimum(exponent.re - jnp.log(at_saddle[:-1]).sum(0), 60))
    turned = stored(_phasor(exponent.im) * size)
    return turned * product * _reciprocal(first) * _reciprocal(last)

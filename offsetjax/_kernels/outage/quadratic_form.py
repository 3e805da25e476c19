"""The moment generating function M(s) = E exp(-s f) of each user's constraint f.

User k's conjugated gains are Gaussian, with mean b and covariance S, and f = x^H D x - noise for
D = diag(1 / target at k, -1 elsewhere). In the eigenbasis of S that kernel is a rank-one change of
a diagonal, so M costs K terms at each s. Arrays are `(eigenvalue, user, batch)` or `(user, batch)`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.linalg import (
    Spectrum,
    diagonal,
    eigh,
    identity,
    matmul,
    safe_rsqrt,
    safe_sqrt,
)
from offsetjax._kernels.algebra.split import Split


class Link(NamedTuple):
    """What each user hears. The covariance of its gains is `error_scale * error_shape`."""

    gains: Split  # (user, beam, batch)
    error_shape: Split  # (beam, beam, user or 1, batch)
    error_scale: Array
    target: Array
    noise: Array


class Form(NamedTuple):
    """The constraint in a unit near its deviation, with y = S^1/2 D b and a = S^1/2 e_k."""

    values: Array  # of S, ascending
    yy: Array  # |y_i|^2
    aa: Array  # (1 + 1 / target) |a_i|^2
    ya: Split  # sqrt(1 + 1 / target) conj(y_i) a_i
    excess: Array  # the last of aa - values, found apart since at a high target it cancels
    nominal: Array  # f without error
    mean: Array


class Basis(NamedTuple):
    vectors: Split  # of S, (beam, eigenvalue, user or 1, batch)
    unit: Array  # 1 / the unit of the form; zero for a constraint that does not vary


def quadratic_form(link: Link, spectrum: Spectrum | None = None) -> tuple[Form, Basis]:
    """`spectrum` is that of `link.error_shape`, if it is known already."""
    own = identity(len(link.target))
    signs = jnp.where(own, 1 / link.target, -1)
    values, vectors = spectrum or eigh(link.error_shape)
    values = jnp.maximum(values, 0) * link.error_scale
    means = link.gains.adjoint()
    nominal = (signs * means.abs2()).sum(0) - link.noise
    leaks = signs * diagonal(link.error_shape.re) * link.error_scale

    size = lax.stop_gradient(safe_rsqrt((abs(signs) * means.abs2() + abs(leaks)).sum(0)))
    weighted = means * (signs * size)
    rotated = matmul(vectors.adjoint(), weighted[:, None])[:, 0]
    if vectors.re.shape[2] == 1:
        picked = vectors[:, :, 0].adjoint()
    else:
        picked = (vectors.conj() * own[:, None].astype(size.dtype)).sum(0)
    square = (2 * (values * size**2 * rotated.abs2()) + (leaks * size**2) ** 2).sum(0)
    sharpness = lax.stop_gradient(safe_rsqrt(square))
    unit = sharpness * size**2

    values = values * unit
    y, a = rotated * safe_sqrt(sharpness), picked * jnp.sqrt(1 + 1 / link.target)
    form = Form(
        values,
        values * y.abs2(),
        values * a.abs2(),
        y.conj() * a * values,
        values[-1] * (1 / link.target - a.abs2()[:-1].sum(0)),
        jnp.where(unit > 0, nominal * unit, jnp.sign(nominal)),
        jnp.where(unit > 0, (nominal + leaks.sum(0)) * unit, jnp.sign(nominal)),
    )
    return stored(form), Basis(vectors, unit)


def _reciprocal(x: Any) -> Any:
    return x.conj() * (1 / x.abs2()) if isinstance(x, Split) else 1 / x


def _eliminate(form: Form, s: Any, sums: tuple[Any, ...]) -> tuple[Any, Any, Any]:
    """-s nominal + s^2 y^H (I + s Q)^-1 y, and the last two pivots of the determinant.

    `sums` leave out the largest eigenvalue: its pole cancels, and may lie beside the saddle point.
    """
    yy, aa, ya_re, ya_im = sums
    first = s * aa + 1
    coupling = s * _reciprocal(first)
    last = coupling * (s * aa * -form.values[-1] + form.excess) + 1
    shared = coupling * (ya_re * ya_re + ya_im * ya_im)
    top = coupling * (shared * form.aa[-1] - (ya_re * form.ya.re[-1] + ya_im * form.ya.im[-1]) * 2)
    quadratic = yy - shared + (top + form.yy[-1]) * _reciprocal(last)
    return s * (s * quadratic - form.nominal), first, last


def _weights(form: Form) -> tuple[Array, ...]:
    return form.yy, form.aa, form.ya.re, form.ya.im


def log_mgf(form: Form, s: Array) -> Array:
    """log M(s) for real s; NaN beyond a pole."""
    pivots = 1 - s * form.values[:-1]
    exponent, first, last = _eliminate(
        form, s, tuple((weight[:-1] / pivots).sum(0) for weight in _weights(form))
    )
    return exponent - jnp.log(pivots).sum(0) - jnp.log(first) - jnp.log(last)


def mgf(form: Form, s: Split, saddle: Array) -> Split:
    """M(s) for `(node, user, batch)` points, its factors taken relative to those at `saddle`."""
    at_saddle = 1 - saddle * form.values

    def add(i: Array, carry: tuple[Split, Any]) -> tuple[Split, Any]:
        product, sums = carry
        pole = _reciprocal(s * -form.values[i] + 1)
        terms = zip(sums, _weights(form), strict=True)
        return product * pole * at_saddle[i], tuple(t + pole * w[i] for t, w in terms)

    zero = jax.tree.map(jnp.zeros_like, s)
    product, sums = lax.fori_loop(0, len(at_saddle) - 1, add, (zero + 1, (zero,) * 4))
    exponent, first, last = stored(_eliminate(form, s, sums))
    size = jnp.exp(jnp.minimum(exponent.re - jnp.log(at_saddle[:-1]).sum(0), 60))
    turned = stored(Split(size * jnp.cos(exponent.im), size * jnp.sin(exponent.im)))
    return turned * product * _reciprocal(first) * _reciprocal(last)

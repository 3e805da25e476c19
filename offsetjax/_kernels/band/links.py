"""What each layer hears of each handset's beams, behind its combiner: on the estimate, and as the
mean and deviation of what the error leaks.

The combiners are those for the powers at which the links are made. A real receiver adapts to the
true channel and to later powers, and so can only do better.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.antennas import abs2, einsum, inner
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt
from offsetjax._kernels.band import groups
from offsetjax._kernels.band.beams import gains, receivers_of
from offsetjax._kernels.band.layers import Layers, unit_gram
from offsetjax._kernels.band.scene import Band
from offsetjax._problem.band_constants import ERROR_CORRELATION

_TINY = 1e-12


class Errors(NamedTuple):
    """For an error of unit scale. They are on a forecast's sample of groups, or on all."""

    floor: Array  # (group, point, U, R)
    overlaps: Array  # (group, 1, S, S) of the beams
    gains: Array | None  # (group, point, U, R, L, S): the error's rows times the beams
    weights: Array | None  # (group,) of the sample's mean

    def averaged(self, by_tone: Array) -> Array:
        if self.weights is None:
            return by_tone
        return einsum("g,g...->...", self.weights, by_tone)[None]


class Links(NamedTuple):
    """For a unit of each handset's power. Each starts with `(group, point, S)`."""

    own: Array  # the power gain of the layer's own beam
    gains: Array  # (..., U) that of each handset's beams, without the layer's own
    leaks: Array  # (..., U) and on the error, as a mean
    share: Array  # of the layer in its handset's power
    energy: Array  # of the estimate
    scale: Array  # (..., R) of each antenna's error
    spare: Array  # of the handset's directions of reception, beyond its layers
    errors: Errors


def links(band: Band, layers: Layers, beams: Array, power: Array) -> Links:
    errors = _errors(band, beams)
    leaks = errors.floor[..., None] * jnp.diagonal(errors.overlaps.real, 0, 2, 3)[:, :, None, None]
    if errors.gains is not None:
        leaks += abs2(errors.gains).sum(-2)
    leaks = errors.averaged(layers.summed(leaks))
    received, energy, scale = gains(band.h, beams), abs2(band.h).sum(-1), band.scale
    spare = jnp.zeros((), scale.dtype)
    if layers.owner is None:
        received = received[..., 0, :]
    else:
        others = jnp.where(jnp.eye(len(power), dtype=bool), 0, power)
        leaked = scale * einsum("...urv,uv->...ur", leaks, others)
        sent = received * safe_sqrt(layers.sent(power))
        combiners, shares = _combiners(band, layers, sent, leaked)
        received = einsum("gfsr,gfsrj->gfsj", combiners.conj(), layers.spread(received, 2))
        energy, scale = (shares * layers.spread(x, 2) for x in (energy, scale))
        spare = layers.spread(jnp.maximum(_directions(band.h) - layers.ranks, 0), 2)
    squares = abs2(received)
    return Links(
        jnp.diagonal(squares, axis1=2, axis2=3),
        layers.summed(jnp.where(jnp.eye(squares.shape[-1], dtype=bool), 0, squares)),
        sum(
            scale[..., r, None] * layers.spread(leaks[..., r, :], 2) for r in range(scale.shape[-1])
        ),  # type: ignore[arg-type]
        jnp.ones((), scale.dtype) if layers.owner is None else abs2(beams).sum(-1)[:, None],
        energy.sum(-1),
        scale,
        spare,
        errors,
    )


def deviation(links: Links, layers: Layers, power: Array) -> Array:
    """`(group, point, S)` the leakage's standard deviation. At one antenna it is the Frobenius norm
    of W^H C W, for the other handsets' beams W."""
    floor, overlaps, error_gains, _ = links.errors
    others = jnp.where(layers.member.T, 0, layers.sent(power))
    crossed = (einsum("uj,gfji->gfui", others, abs2(overlaps)) * others).sum(-1)
    square = floor**2 * crossed[..., None]
    if error_gains is not None:
        roots = safe_sqrt(others)[:, None, None]
        error_gains = error_gains * roots
        fewer_rows = error_gains.shape[-2] < error_gains.shape[-1]
        smaller = "...lj,...mj->...lm" if fewer_rows else "...lj,...li->...ji"
        square += abs2(einsum(smaller, error_gains, error_gains.conj())).sum((-2, -1))
        turned = einsum("gfurlj,gji->gfurli", error_gains * roots, overlaps[:, 0])
        square += 2 * floor * (turned * (error_gains * roots).conj()).real.sum((-2, -1))
    return (links.scale * layers.spread(links.errors.averaged(safe_sqrt(square)), 2)).sum(-1)


def _directions(h: Array) -> Array:
    """How many a handset receives from: 1 if its antennas hear the same, and at most R."""
    return safe_rsqrt(abs2(unit_gram(h)).sum((-2, -1))) ** 2


def _errors(band: Band, beams: Array) -> Errors:
    """A forecast's error has one shape on all tones, so a sample of them shows what it leaks."""
    weights = None
    if band.handsets.measured is not None:
        chosen = groups.sample(band)
        band, beams = band.on_groups(chosen), beams[chosen]
        weights = band.shares.sum(1)
    overlaps, error_gains = einsum("gkn,gjn->gkj", beams.conj(), beams)[:, None], None
    if band.rows is not None and band.rows.shape[:2] == (1, 1):
        error_gains = einsum("urln,gjn->gurlj", band.rows[0, 0], beams)[:, None]
    elif band.rows is not None:
        error_gains = einsum("gfurln,gjn->gfurlj", band.rows, beams)
    return Errors(band.floor, overlaps, error_gains, weights)


def _combiners(band: Band, layers: Layers, sent: Array, leaked: Array) -> tuple[Array, Array]:
    """`(group, point, S, R)` each: combiners of unit length, and how much of each antenna's leakage
    passes them.

    A forecast's error mostly arrives by the channel's own paths, so a combiner gathers it as it
    does the signal. Stated errors are independent from antenna to antenna.
    """
    correlation = jnp.eye(band.h.shape[-2], dtype=leaked.dtype)
    if band.handsets.measured is not None:
        unit = band.h * safe_rsqrt(abs2(band.h).sum(-1, keepdims=True))
        correlation = jnp.where(correlation > 0, 1, ERROR_CORRELATION * inner(unit, unit.conj()))
    roots = safe_sqrt(leaked)
    leakage = roots[..., None] * correlation * roots[..., None, :]
    combiners = receivers_of(sent, layers, leakage)
    combiners *= safe_rsqrt(abs2(combiners).sum(-1, keepdims=True))
    passed = einsum("gfsrt,gfst->gfsr", layers.spread(leakage, 2), combiners)
    together = (combiners.conj() * passed).real.sum(-1, keepdims=True)
    apart = (abs2(combiners) * layers.spread(leaked, 2)).sum(-1, keepdims=True)
    return combiners, abs2(combiners) * (together + _TINY) / (apart + _TINY)

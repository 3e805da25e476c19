"""Which tones hold a channel, and which are junk: a guard's noise or a pilot's leftovers.

A channel's vector over the antennas resembles that on the tone below, on the tone above or in the
last sounding. The coherence of two vectors,

    c(a, b) = (Nt |a^H b|^2 / (|a|^2 |b|^2) - 1) / (Nt - 1),

is 1 if they are parallel and 0 on average for noise. A tone is junk if the running mean of c is no
more than noise could give in all three comparisons, while the band's mean is clearly more.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.forecasting.arithmetic import NEGLIGIBLE, energy, mean_over, overlap, ratio

_MEMORY = 0.9
# Of the band's coherence: junk has less than the first, or the second if its power is odd as well.
_JUNK_SHARE, _ODD_JUNK_SHARE = 0.3, 0.6
# The natural logarithm of a power over the band's geometric mean: -13 dB and +8 dB.
_ODDLY_WEAK, _ODDLY_STRONG = -3.0, 1.8
_DEVIATIONS = 3.0  # of the coherence of noise, which count as chance


class Tones(NamedTuple):
    """Running sums over the soundings in which a tone was measured."""

    weight: Array  # (tone,)
    coherence: Array  # (3, tone): with the tone below, the tone above and the last sounding
    log_power: Array  # (tone,) over the band's


def start(tones: int, real: jnp.dtype) -> Tones:
    return Tones(jnp.zeros(tones, real), jnp.zeros((3, tones), real), jnp.zeros(tones, real))


def observe(state: Tones, sounding: Array, last: Array, measured: Array) -> Tones:
    sounding, last = lax.stop_gradient((sounding, last))
    antennas, power = len(sounding), energy(sounding)

    def coherence(overlaps: Array, powers: Array) -> Array:
        return ratio(antennas * abs2(overlaps) - powers, max(antennas - 1, 1) * powers)

    adjacent = coherence(overlap(sounding[:, 1:], sounding[:, :-1]), power[1:] * power[:-1])
    earlier = coherence(overlap(sounding, last), power * energy(last))
    coherences = jnp.stack([jnp.pad(adjacent, (1, 0)), jnp.pad(adjacent, (0, 1)), earlier])
    log_power = jnp.log(jnp.maximum(power, NEGLIGIBLE))
    found = Tones(jnp.ones_like(power), coherences, log_power - mean_over(measured, log_power))
    pairs = zip(state, found, strict=True)
    return Tones(*(jnp.where(measured, _MEMORY * old + new, old) for old, new in pairs))


def holds_channel(state: Tones, antennas: int) -> Array:
    """`(tone,)`. With one antenna every vector is parallel, so every measured tone counts."""
    known = state.weight > 0
    if antennas == 1:
        return known
    own, log_power = (ratio(x, state.weight) for x in (state.coherence.max(0), state.log_power))
    usual = mean_over(known, own)
    by_chance = _DEVIATIONS * lax.rsqrt((antennas**2 - 1) * jnp.maximum(state.weight, 1))
    odd = (log_power < _ODDLY_WEAK) | (log_power > _ODDLY_STRONG)
    clearly_less = (own < _JUNK_SHARE * usual) & (usual - own > by_chance)
    oddly_less = odd & (own < _ODD_JUNK_SHARE * usual) & (usual > by_chance / 2)
    return known & ~((own < 2 * by_chance) & (clearly_less | oddly_less))

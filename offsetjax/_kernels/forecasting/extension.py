"""Filling the tones that were not measured, so that each path stays within a few delay taps.

An abrupt edge would leak every path into every tap. So the band is continued on both sides by a
linear MMSE estimate of the outside tones o from the edge tones e, tapered with the distance:

    y_o = R_oe (R_ee + 0.001 I)^-1 (y_e - 0.6 x_e) + 0.6 x_o

R is the correlation between tones, the FFT of the power delay profile, and x is the forecast of
this sounding. Since x has seen many soundings, most of it is kept and only the innovation is
continued. Keeping more is a feedback loop that grows at a high SNR. Gaps within the band get x.
"""

import math

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.forecasting.arithmetic import energy, ratio
from offsetjax._problem.forecast import Sizes

_MEMORY, _DIAGONAL_LOADING, _FEEDBACK = 0.8, 1e-3, 0.6
# A tone that was filled in has at most this many times the power of the strongest measured one.
_MOST_POWER = 2.0


def observe(profile: Array, sounding: Array) -> Array:
    """The running power at each delay, `(tap,)`."""
    return _MEMORY * profile + abs2(jnp.fft.ifft(sounding, len(profile), norm="ortho")).mean(0)


def extend(
    sounding: Array, used: Array, band: Array, forecast: Array, profile: Array, sizes: Sizes
) -> Array:
    """`(Nt, tap)` on the circle of tones that `forecast` covers, whose first are the sounding's.

    `band` marks the tones that hold a channel, and `used` those of them that were measured now.
    """
    taps, tones = sizes.taps, sizes.tones
    sounding = jnp.pad(sounding, ((0, 0), (0, taps - tones)))
    used = jnp.pad(used, (0, taps - tones))
    filled = jnp.where(used, sounding, forecast)
    if sizes.added_tones:
        index = jnp.arange(taps)
        lowest, highest = band.argmax(), tones - 1 - band[::-1].argmax()
        above, below = (index - highest) % taps, (lowest - index) % taps
        fed_back = _FEEDBACK * _taper(jnp.minimum(above, below), (taps - tones) // 2, profile.dtype)
        inward = jnp.arange(sizes.edge_tones)
        edges = jnp.stack([highest - inward, lowest + inward]) % taps
        weights = _continuation(profile, inward <= highest - lowest, sizes.added_tones)
        innovation = (filled - _FEEDBACK * forecast)[:, edges]
        added = einsum("nse,seo->nso", innovation, jnp.stack([weights, weights.conj()]))
        added = jnp.pad(added, ((0, 0), (0, 0), (1, 1)))
        last = sizes.added_tones + 1
        outside = added[:, 0, jnp.minimum(above, last)] + added[:, 1, jnp.minimum(below, last)]
        within = (index >= lowest) & (index <= highest)
        filled = jnp.where(within, filled, outside + fed_back * forecast)
    most, power = _MOST_POWER * energy(sounding).max(), energy(filled)
    return filled * safe_sqrt(jnp.where(power > most, ratio(most, power), 1))


def _continuation(profile: Array, known: Array, added: int) -> Array:
    """`(edge, added)`: the weight of the e-th tone from the top in the o-th tone above it."""
    correlation = jnp.fft.fft(ratio(profile, profile.sum()))
    inward, outward = jnp.arange(len(known)), jnp.arange(1, added + 1)
    r_ee = correlation[inward[:, None] - inward] * (known[:, None] & known)
    r_eo = correlation[(inward[:, None] + outward) % len(profile)] * known[:, None]
    loaded = r_ee + _DIAGONAL_LOADING * jnp.eye(len(known), dtype=profile.dtype)
    return lapack.solve_definite(loaded, r_eo) * _taper(outward, added, profile.dtype)


def _taper(distance: Array, length: int, real: jnp.dtype) -> Array:
    angle = jnp.minimum(distance, length).astype(real) * (math.pi / 2 / (length + 1))
    return jnp.where(distance <= length, jnp.sqrt(jnp.cos(angle)), 0)

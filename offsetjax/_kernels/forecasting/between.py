"""Values between evenly spaced samples: between soundings in time, and between the tones of a comb.

Samples x_0, x_-1, ... have a spectrum S(v), over shifts v in cycles for each sample. The weights c
for a position p minimise

    sum_v S(v) |exp(2j pi v p) - sum_m c_m exp(-2j pi v m)|^2

Samples cannot tell v from its alias v + 1, but between them the two differ. So v is unwrapped to
one cycle about a `centre`, whose ends meet at the cut. A narrow spectrum is cut opposite its own
centre. A wide one is cut half a cycle from the true zero shift if that is known, and otherwise in
its widest gap. Power near the cut may belong on either side. No backtest can see that, so
4 sin^2(pi p) times the share that may be aliased is added to the error.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.forecasting.arithmetic import ratio

POINTS = 64
SHIFTS = (np.arange(POINTS) + 0.5) / POINTS - 0.5
# In cycles: how far from the cut a shift may still lie on the wrong side. And how much more power
# may lie beyond the cut than is seen near it.
_KNOWN_WIDTH, _KNOWN_BEYOND, _GAP_WIDTH, _GAP_BEYOND = 0.08, 3.0, 0.25, 8.0
# A spectrum is narrow if, for some cut, `_wrong_side` at this width takes less than this share.
_NARROW_WIDTH, _NARROW_SHARE = 0.4, 0.003
_LEAST_FLOOR = 1e-4


class Spectrum(NamedTuple):
    shares: Array  # (64,) of the power
    shifts: Array  # (64,) unwrapped
    aliased: Array  # the share that may lie a whole cycle away
    floor: Array  # the samples' own error as a share, which the weights must not magnify


def unwrapped(powers: Array, zero: Array, is_known: Array, floor: Array) -> Spectrum:
    """For `powers` at `SHIFTS`. `zero` is where a shift of zero appears, if that `is_known`."""
    shares, grid = ratio(powers, powers.sum()), jnp.asarray(SHIFTS, powers.dtype)
    apart = _wrapped(grid[:, None] + 0.5 - grid)
    wrong = jnp.stack([_wrong_side(apart, width) for width in (_GAP_WIDTH, _NARROW_WIDTH)])
    near_cut, off_centre = (wrong * lax.stop_gradient(shares)).sum(-1)
    # A narrow spectrum is kept whole wherever it lies, since a frequency offset may have moved it.
    narrow = off_centre.min() < _NARROW_SHARE
    centre = jnp.where(is_known, zero, grid[near_cut.argmin()])
    centre = zero + _wrapped(jnp.where(narrow, grid[off_centre.argmin()], centre) - zero)
    from_cut = 0.5 - abs(_wrapped(grid - centre))
    doubt = jnp.where(
        is_known | narrow,
        _KNOWN_BEYOND * _wrong_side(from_cut, _KNOWN_WIDTH),
        _GAP_BEYOND * _wrong_side(from_cut, _GAP_WIDTH),
    )
    return Spectrum(shares, centre + _wrapped(grid - centre), (doubt * shares).sum(), floor)


def weights(spectrum: Spectrum, count: int, positions: Array) -> tuple[Array, Array]:
    """`(count, position)` for that many samples, newest first, and the share that is missed."""
    shares = spectrum.shares + jnp.maximum(spectrum.floor, _LEAST_FLOOR) / POINTS
    samples, targets = (_waves(spectrum, x) for x in (-np.arange(count), positions))
    weighted = samples.conj() * shares[:, None]
    found = lapack.solve_definite(*(einsum("vm,vp->mp", weighted, x) for x in (samples, targets)))
    missed = einsum("v,vp->p", spectrum.shares, abs2(targets - einsum("vm,mp->vp", samples, found)))
    missed += 4 * jnp.sin(math.pi * positions) ** 2 * spectrum.aliased
    # On a sample, rounding would leave small weights for the others.
    on_sample = positions == -jnp.arange(count, dtype=positions.dtype)[:, None]
    return jnp.where(on_sample.any(0), on_sample, found), jnp.where(on_sample.any(0), 0, missed)


def change(spectrum: Spectrum, distance: Array) -> Array:
    """The share of the power by which two values this far apart differ, up to a phase."""
    kept = safe_sqrt(abs2((spectrum.shares * _waves(spectrum, distance[None])[:, 0]).sum()))
    aliased = 4 * jnp.sin(math.pi * jnp.minimum(distance, 0.5)) ** 2 * spectrum.aliased
    return jnp.where(distance > 0, 2 * jnp.maximum(spectrum.shares.sum() - kept, 0) + aliased, 0)


def _waves(spectrum: Spectrum, positions: Array | np.ndarray) -> Array:
    at = jnp.asarray(positions, spectrum.shifts.dtype)
    return jnp.exp(2j * math.pi * spectrum.shifts[:, None] * at)


def _wrapped(turns: Array) -> Array:
    return turns - jnp.floor(turns + 0.5)


def _wrong_side(distance: Array, width: Array | float) -> Array:
    """As a probability: one half at the cut, and none from `width` on."""
    return jnp.cos(math.pi / 2 * jnp.minimum(abs(distance) / width, 1)) ** 2 / 2

"""A filter for a time between soundings, `ahead` periods after the last.

A tap's predictor a implies its Doppler spectrum, over shifts v in cycles per period:

    S(v) = residual / |1 - sum_i a_i exp(-2j pi v i)|^2

The new filter b is the Wiener filter under that spectrum. With the noise floor taken out of S on
the right-hand side of its normal equations, it minimises

    sum_v S(v) |exp(2j pi v ahead) - sum_i b_i exp(-2j pi v i)|^2,    i = 0, ..., p - 1

Soundings cannot tell v from its alias v + 1, but between them the two differ. So v is unwrapped to
one cycle about a `centre`, whose ends meet at the cut. A narrow spectrum is cut opposite its own
centre. A wide one is cut half a cycle from the true zero shift if the soundings are phase-locked,
and otherwise in its widest gap. Power near the cut may belong on either side. No backtest can see
that, so 4 sin^2(pi ahead) times the share that may be aliased is added to the error.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.forecasting import taps
from offsetjax._kernels.forecasting.arithmetic import ratio
from offsetjax._problem.forecast import ORDER

_POINTS = 256
# A fit to few windows flattens the peaks of a spectrum, and this power restores them.
_SHARPENING = 1.25
# In cycles: how far from the cut a shift may still lie on the wrong side.
_LOCKED_WIDTH, _UNLOCKED_WIDTH = 0.01, 0.25
# Where there is no clear gap, the true cut may lie anywhere, and far more power beyond it.
_BEYOND_CUT = 8.0
# A spectrum is narrow if, for some cut, `_wrong_side` at this width takes less than this share.
_NARROW_WIDTH, _NARROW_SHARE = 0.4, 0.003


def fractional_filter(
    fit: taps.Fit, ahead: float, rotation: Array, unlocked: Array
) -> tuple[Array, Array]:
    """The filter `(p, tap)`, and the error that the cut may bring, over the user's power.

    `rotation` is the phasor by which the alignment has shifted the spectrum.
    """
    dtype, real = fit.filter.dtype, fit.power.dtype
    shifts = (np.arange(_POINTS) + 0.5) / _POINTS - 0.5
    delays = jnp.asarray(np.exp(-2j * math.pi * shifts[:, None] * np.arange(ORDER + 1)), dtype)
    response = abs2(1 - einsum("vi,it->vt", delays[:, 1:], fit.filter)) + 1e-6
    spectrum = response**-_SHARPENING
    spectrum /= spectrum.sum(0)
    signal = jnp.maximum(spectrum - 1 / (1 / spectrum).mean(0), 0)
    user_spectrum = ratio(einsum("vt,t->v", signal, fit.power), fit.power.sum())

    grid = jnp.asarray(shifts, real)
    apart = _wrapped(grid[:, None] + 0.5 - grid)
    near_cut, off_centre = (
        einsum("uv,v->u", _wrong_side(apart, width), lax.stop_gradient(user_spectrum))
        for width in (_UNLOCKED_WIDTH, _NARROW_WIDTH)
    )
    # A narrow spectrum is kept whole wherever it lies, since a frequency offset may have moved it.
    narrow = off_centre.min() < _NARROW_SHARE
    centre = jnp.where(unlocked, grid[near_cut.argmin()], jnp.angle(rotation) / (2 * math.pi))
    centre = jnp.where(narrow, grid[off_centre.argmin()], centre)
    offset = _wrapped(grid - centre)
    from_cut = 0.5 - abs(offset)
    near, far = (jnp.exp(2j * math.pi * ahead * x) for x in (offset, offset - jnp.sign(offset)))
    target = near + _wrong_side(from_cut, _LOCKED_WIDTH) * (far - near)
    target *= jnp.exp(2j * math.pi * ahead * centre)

    autocorrelation = einsum("vi,vt->it", delays[:, :ORDER].conj(), spectrum.astype(dtype))
    lag = np.arange(ORDER)[:, None] - np.arange(ORDER)
    gram = jnp.where(
        (lag < 0)[..., None], autocorrelation[abs(lag)].conj(), autocorrelation[abs(lag)]
    )
    rhs = einsum("vi,vt->it", delays[:, :ORDER].conj() * target[:, None], signal.astype(dtype))
    aliasing = jnp.where(
        unlocked & ~narrow,
        _BEYOND_CUT * _wrong_side(from_cut, _UNLOCKED_WIDTH),
        _wrong_side(from_cut, _LOCKED_WIDTH),
    )
    return taps.solve(gram, rhs)[0], 4 * math.sin(math.pi * ahead) ** 2 * (
        aliasing * user_spectrum
    ).sum()


def _wrapped(turns: Array) -> Array:
    return turns - jnp.floor(turns + 0.5)


def _wrong_side(distance: Array, width: Array | float) -> Array:
    """As a probability: one half at the cut, and none from `width` on."""
    return jnp.cos(math.pi / 2 * jnp.minimum(abs(distance) / width, 1)) ** 2 / 2

"""Constant-offset directions with full loading, as one would write them without this package.

Both baselines already work on the users x users Gram matrix. They take a few fixed iterations
and report no status: an infeasible realization comes out as NaN.
"""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from offsetjax._kernels.algebra.promotion import standard_promotion

# Steps for the multipliers, and Newton steps for the powers.
TIMED_STEPS = (5, 2)
CONVERGED_STEPS = (25, 6)


@standard_promotion
def plain_jax(h: jax.Array, **problem: float) -> jax.Array:
    """Beamformers for `(batch, K, Nt)` channels by `vmap` over `jnp.linalg`. Wrap it in `jit`."""
    # The engine's precision; a GPU would otherwise multiply in TF32.
    with jax.default_matmul_precision("highest"):
        return jax.vmap(lambda one: _design(jnp, one, TIMED_STEPS, **problem))(h)


def batched_numpy(h: np.ndarray, **problem: float) -> np.ndarray:
    """The same by NumPy's stacked linear algebra."""
    with np.errstate(invalid="ignore"):
        return _design(np, h, TIMED_STEPS, **problem)


def converged_numpy(h: np.ndarray, **problem: float) -> np.ndarray:
    """The same with enough steps to judge other methods by. It is never timed."""
    with np.errstate(invalid="ignore"):
        return _design(np, h, CONVERGED_STEPS, **problem)


def _design(
    xp: ModuleType,
    h: Any,
    steps: tuple[int, int],
    sinr_db: float,
    noise_power: float,
    error_variance: float,
    offset: float,
) -> Any:
    multiplier_steps, newton_steps = steps
    target = 10 ** (sinr_db / 10)
    identity = xp.eye(h.shape[-2], dtype=h.real.dtype)
    weights = identity / target - (1 - identity)
    adjoint = h.conj().mT
    gram = h @ adjoint

    ridge = xp.linalg.diagonal(gram).real / target
    for _ in range(multiplier_steps):
        mixing = xp.linalg.inv(gram + identity * ridge[..., None])
        ridge = (1 / xp.linalg.diagonal(mixing).real - ridge) / target
    gains = gram @ mixing
    overlaps = mixing.conj().mT @ gains
    scale = xp.linalg.diagonal(overlaps).real[..., None, :] ** -0.5
    gains, overlaps = gains * scale, overlaps * (scale * scale.mT)

    mean = weights * (_squared(gains) + error_variance)
    noise = xp.full((*h.shape[:-1], 1), noise_power, identity.dtype)
    power = xp.linalg.solve(mean, noise)
    for _ in range(newton_steps):
        # A negative power means infeasible, and a further step would hide it.
        signed = weights * xp.where(power > 0, power, xp.nan).mT
        linear = (((signed * gains) @ overlaps) * gains.conj()).real
        quadratic = signed @ _squared(overlaps)
        slope = weights * error_variance * (2 * linear + error_variance * quadratic)
        deviation = xp.sqrt(slope @ power)
        power = xp.linalg.solve(mean - offset * slope / deviation, noise)
    return adjoint @ (mixing * (scale * xp.sqrt(power.mT)))


def _squared(z: Any) -> Any:
    return z.real**2 + z.imag**2

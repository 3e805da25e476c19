"""Both ways between an estimate and the true channel, which is the estimate plus an error."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._problem import checks
from offsetjax._problem.error import Error, white_error
from offsetjax._problem.estimate import Estimate, channel_and_error
from offsetjax._problem.request import check_request
from offsetjax.channels._fading import coloured_draw, normal, scaled_draw


@scalars_pass_guard
def estimate(
    key: Array,
    h: ArrayLike,
    *,
    gain: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Draw the MMSE estimates of true channels with independent Rayleigh entries.

    The designs assume an error that is independent of the estimate. Adding noise to `h` does not
    give that; this does, by also shrinking it.

    Args:
        key: A JAX random key, not the one that drew `h`.
        h: `(..., K, Nt)` true channels. The values below broadcast to `(..., K)`.
        gain: The mean power of an entry in the distribution that `h` came from, linear.
        error_variance: Variance of each entry of the error, at most `gain`.
        error_nmse_db: Instead, that variance relative to `gain`, at most 0.

    Returns:
        The estimates, and the `(..., K)` `error_variance` to design with.

    Example:
        >>> import jax, offsetjax as oj
        >>> first, second = jax.random.split(jax.random.key(0))
        >>> h, gain = oj.channels.cell(first, (100, 3, 4))
        >>> known, variance = oj.channels.estimate(second, h, gain=gain, error_nmse_db=-20)
        >>> known.shape, variance.shape
        ((100, 3, 4), (100, 3))
    """
    request = check_request(h, {"gain": gain}, white_error(error_variance, error_nmse_db))
    ((name, value),) = request.error.arguments().items()
    value = checks.concrete(value)
    limit = 0 if request.error.is_relative else checks.concrete(request.values["gain"])
    if value is not None and limit is not None and (value > limit).any():
        most = "0" if request.error.is_relative else "gain"
        raise ValueError(f"{name} must be at most {most}: an error cannot outweigh the channel")
    return _estimate(key, request.h, request.values["gain"], request.error)


@scalars_pass_guard
def add_error(
    key: Array,
    h: Estimate | ArrayLike,
    *,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
) -> Array:
    """Draw true channels around the estimates `h`. They and the error are as for `precode`."""
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    request = check_request(h, {}, error)
    return _add_error(key, request.h, request.error)


@jax.jit
@standard_promotion
def _estimate(key: Array, h: Array, gain: Array, error: Error) -> tuple[Array, Array]:
    variance = jnp.broadcast_to(error.white_variance(gain), h.shape[:-1])
    # Only a traced variance can exceed the gain; the NaN that follows marks it as invalid.
    unknown = jnp.where(variance == gain, 1, variance / jnp.where(variance == gain, 1, gain))
    noise = scaled_draw(key, h.shape, h.dtype, variance * (1 - unknown))
    return (1 - unknown)[..., None] * h + noise, variance


@jax.jit
@standard_promotion
def _add_error(key: Array, h: Array, error: Error) -> Array:
    if error.covariance is not None:
        return h + coloured_draw(key, h.shape, h.dtype, error.covariance)
    variance = jnp.asarray(error.white_variance(abs2(h).mean(-1)), h.real.dtype)
    true = h + scaled_draw(key, h.shape, h.dtype, variance)
    if error.factor is None:
        return true
    weights = normal(jax.random.fold_in(key, 1), (*h.shape[:-1], error.factor.shape[-2]), h.dtype)
    return true + einsum("...l,...ln->...n", weights, error.factor)

"""A single cell: path loss, shadowing and the choice of users."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._problem import checks
from offsetjax._problem.request import check_request
from offsetjax.channels._fading import check_dtype, check_shape, normal, real_values, scaled_draw


@scalars_pass_guard
def cell(
    key: Array,
    shape: Sequence[int],
    *,
    radius: ArrayLike = 3200.0,
    min_distance: ArrayLike = 1.0,
    path_loss_exponent: ArrayLike = 3.52,
    shadowing_db: ArrayLike = 8.0,
    dtype: DTypeLike = "complex64",
) -> tuple[Array, Array]:
    """Rayleigh fading for users spread evenly over a disc. The defaults are the paper's cell.

    A user at d metres has the gain `d ** -path_loss_exponent` times log-normal shadowing. The
    paper's noise of -90 dBm is `noise_power=1e-12`, for powers in watts.

    Args:
        key: A JAX random key.
        shape: `(..., K, Nt)`. The four values below broadcast to `(..., K)`.
        radius: In metres.
        min_distance: No user is nearer, in metres. This bounds the gain; the paper names none.
        path_loss_exponent: How fast the gain falls with distance.
        shadowing_db: Standard deviation of the shadowing.
        dtype: complex64 or complex128.

    Returns:
        The true channels, and each user's large-scale gain `(..., K)`, linear.

    Example:
        >>> import jax, offsetjax as oj
        >>> h, gain = oj.channels.cell(jax.random.key(0), (100, 3, 4))
        >>> oj.channels.strong_users(h, sinr_db=6, noise_power=1e-12).shape
        (100, 3)
    """
    shape, dtype = check_shape(shape), check_dtype(dtype)
    given = {
        "radius": radius,
        "min_distance": min_distance,
        "path_loss_exponent": path_loss_exponent,
        "shadowing_db": shadowing_db,
    }
    values = real_values(given, shape[:-1], dtype)
    inner, outer = (checks.concrete(values[name]) for name in ("min_distance", "radius"))
    if inner is not None and outer is not None and (inner > outer).any():
        raise ValueError(f"min_distance must not exceed radius, but got {inner} and {outer}")
    return _cell(key, shape, dtype, values)


@scalars_pass_guard
def strong_users(
    h: ArrayLike, *, sinr_db: ArrayLike, noise_power: ArrayLike, total_power: ArrayLike = 100.0
) -> Array:
    """The paper's user selection, as a `(..., K)` mask for `active`.

    A user is kept if it would reach `sinr_db` alone, with a perfect estimate and all of
    `total_power`, which broadcasts to `(...)`. A channel that holds NaN is kept too, so that
    the design reports it.
    """
    request = check_request(h, {"sinr_db": sinr_db, "noise_power": noise_power})
    budget = real_values({"total_power": total_power}, request.h.shape[:-2], request.h.dtype)
    return _strong(request.h, **request.values, **budget)


@functools.partial(jax.jit, static_argnames=("shape", "dtype"))
@standard_promotion
def _cell(
    key: Array, shape: tuple[int, ...], dtype: np.dtype, values: dict[str, Array]
) -> tuple[Array, Array]:
    place, shade, fade = jax.random.split(key, 3)
    users, real = shape[:-1], values["radius"].dtype
    area = stored(jax.random.uniform(place, (math.prod(users),), real)).reshape(users)
    distance = jnp.sqrt((1 - area) * values["min_distance"] ** 2 + area * values["radius"] ** 2)
    shadowing = 10 ** (values["shadowing_db"] * normal(shade, users, real) / 10)
    gain = distance ** -values["path_loss_exponent"] * shadowing
    return scaled_draw(fade, shape, dtype, gain), gain


@jax.jit
@standard_promotion
def _strong(h: Array, sinr_db: Array, noise_power: Array, total_power: Array) -> Array:
    alone = total_power[..., None] * abs2(h / jnp.sqrt(noise_power)[..., None]).sum(-1)
    return ~(alone < 10 ** (sinr_db / 10))

"""Clustered channels over time and frequency, on a planar array."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._problem import checks
from offsetjax.channels._fading import check_dtype, check_shape, normal, real_values

_LIGHT = 299_792_458.0
_RAYS = 16
_SECTOR, _TILT = math.radians(60), math.radians(10)
# Standard deviations. The rays of a cluster spread by a share of what the clusters do.
_RAY_SHARE, _ELEVATION_SHARE, _ARRIVAL_SPREAD, _SHADOWING_DB = 0.15, 0.25, math.radians(15), 3.0
_TIMING_JITTER = 20e-9


@scalars_pass_guard
def multipath(
    key: Array,
    shape: Sequence[int],
    *,
    speed: ArrayLike = 1.0,
    carrier: ArrayLike = 3.5e9,
    interval: ArrayLike = 5e-3,
    bandwidth: ArrayLike = 100e6,
    delay_spread: ArrayLike = 300e-9,
    angle_spread: ArrayLike = 0.3,
    line_of_sight: ArrayLike = 0.0,
    drift: ArrayLike | None = None,
    unlocked: bool = False,
    clusters: int = 12,
    rows: int | None = None,
    receive_antennas: int = 1,
    dtype: DTypeLike = "complex64",
) -> Array:
    """True channels that fade with time and frequency, as an urban cell's do.

    Each user stands in a sector of 120 degrees and is reached through clusters of 16 rays. A
    cluster has a delay, a power that falls with it, and angles at both ends; each ray has its own
    Doppler shift. So a stale estimate is wrong in few directions, unlike under a white error. An
    entry's mean power is 1. This is a simple model, and not that of 3GPP.

    Args:
        key: A JAX random key. It gives the same paths for any number of times and tones.
        shape: `(..., times, tones, K, Nt)`. The values below broadcast to `(..., users)`.
        speed: In metres a second.
        carrier: In hertz.
        interval: Seconds between two times.
        bandwidth: In hertz. The tones are `bandwidth / tones` apart, around the carrier.
        delay_spread: The scale of the delays, in seconds.
        angle_spread: The standard deviation of the clusters' azimuths at the array, in radians.
        line_of_sight: The share of the power in a direct ray, from 0 to 1.
        drift: How fast the rays' angles at the user turn, in radians for each metre that it moves,
            as a standard deviation. Their Doppler shifts and delays then drift too. It is about one
            over the distance to the scatterers, such as 0.05. By default the rays are fixed, which
            flatters a predictor.
        unlocked: Whether each user has a phase and a timing offset of its own at each time, as a
            radio's soundings do. No SINR depends on them. The timing has a deviation of 20 ns.
        clusters: How many.
        rows: Of the array, whose antennas are half a wavelength apart and numbered row by row. It
            must divide Nt. By default the array is as near to square as it can be, and no taller.
        receive_antennas: Each run of so many of the K rows is one user's handset. Its antennas are
            in a line, half a wavelength apart, and see the same rays.
        dtype: complex64 or complex128.

    Example:
        >>> import jax, offsetjax as oj
        >>> oj.channels.multipath(jax.random.key(0), (9, 16, 4, 32)).shape
        (9, 16, 4, 32)
    """
    if not np.iterable(shape) or len(shape) < 4:
        raise ValueError(f"shape must be (..., times, tones, users, antennas), but got {shape}")
    shape, dtype = check_shape(shape), check_dtype(dtype)
    antennas = checks.check_count("the number of antennas", shape[-1])
    if rows is None:
        rows = max(n for n in range(1, math.isqrt(antennas) + 1) if antennas % n == 0)
    if antennas % checks.check_count("rows", rows):
        raise ValueError(f"rows must divide the {antennas} antennas, but got {rows}")
    given = {
        "speed": speed,
        "carrier": carrier,
        "interval": interval,
        "bandwidth": bandwidth,
        "delay_spread": delay_spread,
        "angle_spread": angle_spread,
        "line_of_sight": line_of_sight,
    }
    given |= {} if drift is None else {"drift": drift}
    receive = checks.check_count("receive_antennas", receive_antennas)
    if shape[-2] % receive:
        raise ValueError(f"receive_antennas must divide the {shape[-2]} rows, but got {receive}")
    values = real_values(given, (*shape[:-4], shape[-2] // receive), dtype)
    sizes = (*shape[:-2], shape[-2] // receive, receive, antennas)
    h = _multipath(key, sizes, checks.check_count("clusters", clusters), int(rows), values)
    return (_unlocked(key, h, values["bandwidth"]) if unlocked else h).reshape(shape)


@functools.partial(jax.jit, static_argnames=("shape", "clusters", "rows"))
@standard_promotion
def _multipath(
    key: Array, shape: tuple[int, ...], clusters: int, rows: int, values: dict[str, Array]
) -> Array:
    """Arrays are `(..., user, cluster, ray)`. The direct ray is one more cluster, the first."""
    *batch, times, tones, users, receive, antennas = shape
    real = values["speed"].dtype
    value = {name: x[..., None, None] for name, x in values.items()}
    scattered = (jnp.arange(clusters + 1) > 0)[:, None]
    # Uniform numbers come from these too, since one draw compiles far faster than many.
    draws = normal(key, (4, *batch, users, clusters + 2, _RAYS + 2), real)
    of_user, of_cluster = draws[..., :1, :1], draws[..., 1:, :1]
    of_power, of_ray = draws[..., 1:, 1:2], draws[..., 1:, 2:]

    def uniform(x: Array) -> Array:
        return 2 * jax.scipy.special.ndtr(x) - 1

    lateness = -jax.scipy.special.log_ndtr(of_power[0]) * scattered
    power = jnp.exp(-lateness / 2) * 10 ** (_SHADOWING_DB * of_power[1] / 10) * scattered
    power *= (1 - value["line_of_sight"]) / power.sum(-2, keepdims=True) / _RAYS
    power = jnp.where(scattered, power, value["line_of_sight"] * (jnp.arange(_RAYS) == 0))

    spread = value["angle_spread"] * scattered * (of_cluster[:2] + _RAY_SHARE * of_ray[:2])
    azimuth = _SECTOR * uniform(of_user[0]) + spread[0]
    elevation = _TILT * uniform(of_user[1]) + _ELEVATION_SHARE * spread[1]
    row, column = jnp.divmod(jnp.arange(antennas), antennas // rows)
    across, up = jnp.sin(azimuth) * jnp.cos(elevation), jnp.sin(elevation)
    steering = _turn((across[..., None] * column + up[..., None] * row) / 2)

    arrival = math.pi * uniform(of_cluster[2]) + _ARRIVAL_SPREAD * of_ray[2]
    if "drift" in value:
        nearer = _approach(jax.random.fold_in(key, 1), arrival, value, times)
        moved = nearer * (value["carrier"] / _LIGHT)[..., None]
    else:
        doppler = value["speed"] * (value["carrier"] / _LIGHT) * jnp.cos(arrival)
        moved = (doppler * value["interval"])[..., None] * jnp.arange(times)
    turns = uniform(of_ray[3])[..., None] + moved
    at_handset = _turn(jnp.sin(arrival)[..., None] * jnp.arange(receive) / 2)
    steering = at_handset[..., None] * steering[..., None, :]
    paths = einsum("...crt,...cran->...ctan", jnp.sqrt(power)[..., None] * _turn(turns), steering)

    offsets = _tone_offsets(tones, real)
    response = _turn(-2 * lateness * value["delay_spread"] * value["bandwidth"] * offsets)
    if "drift" not in value:
        return einsum("...kctan,...kcf->...tfkan", paths, response)
    # A cluster's delay follows its first ray.
    earlier = nearer[..., 0, :] / _LIGHT * value["bandwidth"]
    response = response[..., None, :] * _turn(earlier[..., None] * offsets)
    return einsum("...kctan,...kctf->...tfkan", paths, response)


def _approach(key: Array, arrival: Array, value: dict[str, Array], times: int) -> Array:
    """The metres by which each ray's path has shrunk at each time, `(..., cluster, ray, time)`.

    This is the integral of cos(angle) along the user's track, for an angle that turns evenly. So a
    series stays as hard as it began, however long it is.
    """
    draws = normal(key, (*arrival.shape[:-1], _RAYS + 1), arrival.dtype)
    rate = value["drift"] * (draws[..., :1] + _RAY_SHARE * draws[..., 1:])
    travelled = (value["speed"] * value["interval"])[..., None] * jnp.arange(times)
    half = rate[..., None] * travelled / 2
    return travelled * jnp.sinc(half / math.pi) * jnp.cos(arrival[..., None] + half)


@jax.jit
@standard_promotion
def _unlocked(key: Array, h: Array, bandwidth: Array) -> Array:
    *batch, times, tones, users, _, _ = h.shape
    phase, timing = normal(jax.random.fold_in(key, 2), (2, *batch, times, 1, users), h.real.dtype)
    band = jnp.broadcast_to(bandwidth, (*batch, users))[..., None, None, :]
    slope = _TIMING_JITTER * timing * band * _tone_offsets(tones, phase.dtype)[:, None]
    return h * _turn(jax.scipy.special.ndtr(phase) + slope)[..., None, None]


def _tone_offsets(tones: int, real: np.dtype) -> Array:
    """From the carrier, as shares of the bandwidth."""
    return (jnp.arange(tones, dtype=real) - tones // 2) / max(tones, 1)


def _turn(turns: Array) -> Array:
    return jnp.exp(2j * math.pi * turns)

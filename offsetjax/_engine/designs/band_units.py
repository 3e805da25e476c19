"""From a band in the caller's units to one without, and whether its values are valid."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.semidefinite import is_covariance
from offsetjax._kernels.algebra import by_batches
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.iteration import by_precision
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.band.blocks import scores
from offsetjax._kernels.band.scene import Band, Handsets, Mcs, Measured
from offsetjax._kernels.band.survey import Survey
from offsetjax._kernels.forecasting import stated_error
from offsetjax._problem import checks, mcs
from offsetjax._problem.band import Frame, sampled_pairs
from offsetjax._problem.band_constants import ALIKE_TONES, MOST_ERROR, UNLIKE_TONES_DB
from offsetjax._problem.error import Error

_LEAST_WEIGHT = 1e-12  # of the largest. Any positive weight counts as at least this


class Request(NamedTuple):
    """In the caller's shapes and units."""

    band: Array
    band_error: Error
    stated: stated_error.Stated | None  # a forecast's error
    band_noise: Array
    active: Array
    values: dict[str, Array]  # (..., U); `total_power` is (..., 1)
    antenna_power: Array | None
    table: tuple[Array, ...]  # the columns of an `McsTable`


def linear_table(efficiency: Array, threshold_db: Array, beta: Array) -> tuple[Mcs, Array]:
    given = {"efficiency": efficiency, "threshold_db": threshold_db, "beta": beta}
    valid = jnp.stack([checks.RANGES[name][0](x).all() for name, x in given.items()]).all()
    # Rounding may have made two neighbours equal, which does no harm.
    valid &= (jnp.diff(threshold_db) >= 0).all()
    valid &= (mcs.steps_up("efficiency", efficiency) | (jnp.diff(efficiency) == 0)).all()
    efficiency, threshold_db, beta = (jnp.where(valid, x, 1) for x in given.values())
    return Mcs(efficiency, 10 ** (threshold_db / 10), beta), valid


def unit_free(
    survey: Callable[[Array, Array], Survey], request: Request, active: Array, frame: Frame
) -> tuple[Band, Array, Array, Array, Array]:
    """The band, with the antennas and factors by which its channels are yet to be `scaled`; the
    root of the power that its budget stands for; and whether all is valid."""
    tones, users, antennas = request.band.shape
    faults = []
    wanted = active & (request.values["weights"] != 0)
    receive = frame.receive_antennas
    counted = jnp.repeat(wanted, receive)

    def in_range(name: str, value: Array, counts: Array | bool = wanted) -> Array:
        good = checks.RANGES[name][0](value)
        faults.append((~good & counts).any())
        # The stand-in is in every range, and keeps NaN out of the derivatives.
        return jnp.where(good, value, 0.25)

    def finite(array: Array, counts: Array) -> Array:
        good = jnp.isfinite(array)
        faults.append((~good & counts).any())
        return jnp.where(good, array, 0)

    values = {name: x for name, x in request.values.items() if name != "total_power"}
    values = {name: jnp.broadcast_to(in_range(name, x), active.shape) for name, x in values.items()}
    limits, on, budgets = request.antenna_power, jnp.ones(antennas, bool), []
    if "total_power" in request.values:
        budgets.append(in_range("total_power", request.values["total_power"][0], True))
    if limits is not None:
        limits = in_range("antenna_power", limits, True)
        budgets.append(jnp.where(limits.any(), limits.sum(), 1))
    budget = functools.reduce(jnp.minimum, budgets)
    if limits is not None:
        on = jnp.repeat(limits / budget > 0, antennas // len(limits))

    seen = survey(request.band, on)
    if receive > 1:  # A handset does without an antenna that was never sounded.
        sounded = seen.reached.any(0)
        counted &= sounded | ~jnp.repeat(sounded.reshape(-1, receive).any(1), receive)
    # Nothing depends on a guard tone. But a band with NaN on every tone was never measured.
    has_channel = (seen.reached & counted).any(1, keepdims=True)
    is_finite = (jnp.isfinite(seen.largest) | ~counted).all(1, keepdims=True)
    needed = counted & (has_channel | ~(has_channel | is_finite).any())
    largest = finite(seen.largest, needed)
    peak = jnp.where(largest.max(0) > 0, largest.max(0), 1)
    energy, reached = seen.energy * (largest / peak) ** 2, seen.reached & (largest > 0)
    sizes = jnp.ones((), peak.dtype)
    if request.stated is None:
        name = "error_nmse_db" if request.band_error.is_relative else "error_variance"
        error = request.band_error.map(
            lambda x: in_range(name, x, needed), lambda x: finite(x, needed[..., None, None])
        )
        floor, rows, is_sound = _stated(error, energy / antennas, peak)
        faults.append((~is_sound & needed).any())
    else:
        gain, shape = request.stated
        forecast_tones = jnp.maximum((largest > 0).sum(0), 1).astype(peak.dtype)
        power = energy.sum(0) / forecast_tones * (peak / gain) ** 2
        floor = (stated_error.floor_in_a_block(shape, power) * (gain / peak) ** 2)[None]
        rows = (shape.rows * (gain / peak)[:, None, None])[None]
        sizes = shape.sizes.T
    size = floor + (0 if rows is None else abs2(rows).sum(-2).max(-1))
    usable = counted & reached.any(0) & ((size <= MOST_ERROR) | ~needed).all(0)
    reached &= usable

    if (frame.subcarriers or tones) > tones > 1:
        change = _change_between_tones(request.band, reached, on, peak, receive)
        values["margin_db"] += UNLIKE_TONES_DB * jnp.maximum(change - ALIKE_TONES, 0)

    def kept(error: Array) -> Array:
        """`(tone or 1, K)`, so that an error which the tones share stays shared."""
        return usable & needed if len(error) > 1 else usable[None]

    if rows is not None:
        rows = jnp.where(kept(rows)[..., None, None] & on, rows, 0)

    noise = jnp.broadcast_to(in_range("noise_power", request.band_noise, needed), (tones, users))
    gains, shrunk = _gains(jnp.log(budget) - jnp.log(noise) + 2 * jnp.log(peak), usable & needed)

    def by_handset(array: Array) -> Array:
        return array.reshape(len(array), 1, len(active), receive, *array.shape[2:])

    measured = None if request.stated is None else _measured(shape, usable.reshape(-1, receive))
    band = Band(
        by_handset(request.band),
        by_handset(gains * sizes),
        by_handset(jnp.where(kept(floor), floor, 0)),
        None if rows is None or not rows.size else by_handset(rows),  # one antenna's has none
        reached.any(1, keepdims=True),
        _handsets(values, usable.reshape(-1, receive).any(1), measured),
        None if limits is None else jnp.minimum(limits / budget, shrunk) / shrunk,
    )
    factors = jnp.where(reached, jnp.sqrt(gains) / peak, 0)
    return band, on, factors, jnp.sqrt(budget) * jnp.sqrt(shrunk), ~jnp.stack(faults).any()


def _change_between_tones(h: Array, reached: Array, on: Array, peak: Array, receive: int) -> Array:
    """`(U,)` the share of their power by which neighbours differ, up to a phase and a gain."""
    lower = sampled_pairs(len(h))
    both = (reached[lower] & reached[lower + 1])[..., None] & on
    first, second = (jnp.where(both, h[x], 0) / peak[:, None] for x in (lower, lower + 1))
    products = abs2(first).sum(-1) * abs2(second).sum(-1), abs2((first.conj() * second).sum(-1))
    whole, common = (x.reshape(len(lower), -1, receive).sum((0, 2)) for x in products)
    return (whole - common) * safe_rsqrt(whole) ** 2


def _handsets(values: dict[str, Array], usable: Array, measured: Measured | None) -> Handsets:
    usable &= values["max_rate"] > 0
    weights = jnp.where(usable, values["weights"], 0)
    weights = jnp.maximum(weights / jnp.where(usable.any(), weights.max(), 1), _LEAST_WEIGHT)
    return Handsets(
        jnp.where(usable, weights, 0),
        *scores(values["block_error"]),
        10 ** (values["margin_db"] / 10),
        lax.stop_gradient(values["max_rate"]),
        measured,
    )


def _measured(shape: stated_error.Shape, usable: Array) -> Measured:
    """A combiner may lean on the antenna whose strength is least sure, so the largest counts."""
    sharing, along = (
        jnp.where(usable, x.reshape(usable.shape), 0) for x in (shape.sharing, shape.along)
    )
    return Measured(
        sharing.sum(1) / jnp.maximum(usable.sum(1), 1).astype(along.dtype), along.max(1)
    )


def _gains(logarithms: Array, usable: Array) -> tuple[Array, Array]:
    """Each tone's and user's SNR with the whole budget, and the share of the budget that is kept.

    A budget far beyond every user's needs is shrunk, and noise that is all but absent is raised.
    That keeps every square in range, and can only err on the safe side.
    """
    enough, most = (math.log(by_precision(logarithms, *x)) for x in ((1e9, 1e20), (1e14, 1e40)))
    weakest = jnp.where(usable, logarithms, jnp.inf).min()
    excess = lax.stop_gradient(jnp.clip(jnp.where(usable.any(), weakest - enough, 0), 0, 69))
    return jnp.exp(jnp.minimum(logarithms - excess, most)), jnp.exp(-excess)


def _stated(error: Error, power: Array, peak: Array) -> tuple[Array, Array | None, Array]:
    """The floor and the rows for channels that were divided by `peak`, which left their entries
    this `power`; and where they are sound."""
    if error.is_relative:
        floor = error.white_variance(power)
    else:
        floor = error.level / peak / peak * jnp.ones((1, 1), peak.dtype)
    rows, is_sound = error.factor, jnp.ones((), bool)
    if error.covariance is not None:
        rows, is_sound = _rows_of(error.covariance)
        is_sound &= is_covariance(error.covariance)
    return floor, None if rows is None else rows / peak[:, None, None], is_sound


def _rows_of(covariance: Array) -> tuple[Array, Array]:
    """Cholesky's factor of a matrix that is lifted clear of rounding, and whether it has one."""
    antennas = covariance.shape[-1]
    size = lax.stop_gradient(abs(covariance).max((2, 3)))
    unit = covariance * (safe_rsqrt(size) ** 2)[..., None, None]
    least = by_precision(size, 2e-6, 1e-12)
    lifted = unit + antennas * least * jnp.eye(antennas, dtype=unit.dtype)
    rows = by_batches.batch_first(
        by_batches.cholesky(Split.of(by_batches.batch_last(lifted)), least)[0].joined()
    )
    missed = lax.stop_gradient(abs(einsum("fkln,fklm->fknm", rows.conj(), rows) - unit).max((2, 3)))
    return rows * safe_sqrt(size)[..., None, None], missed < 1e-2 + 2 * antennas * least

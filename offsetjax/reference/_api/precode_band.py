"""Whom to serve on a band, with which beams and at which MCS."""

from typing import Any

import numpy as np

from offsetjax._problem.band import MOST_ERROR, Checked, check_arguments, check_band
from offsetjax._problem.error import Error
from offsetjax._problem.mcs import McsTable, chosen_table
from offsetjax._result import BandPlan, Status
from offsetjax.reference._api.predict import Forecast
from offsetjax.reference._band.plan import plan
from offsetjax.reference._band.scene import Band, Mcs, sample_of
from offsetjax.reference._inputs import Index, dense_covariance
from offsetjax.reference._scene import DesignFailure


def precode_band(
    h: Any,
    *,
    total_power: Any = None,
    noise_power: Any,
    block_error: Any = 0.1,
    error_variance: Any = None,
    error_nmse_db: Any = None,
    error_covariance: Any = None,
    error_factor: Any = None,
    antenna_power: Any = None,
    antenna_group: int = 1,
    weights: Any = 1.0,
    active: Any = None,
    mcs_table: McsTable | int = 2,
    margin_db: Any = 0.0,
) -> BandPlan:
    """Choose users, beams, powers and MCS for one coded block each.

    Takes the arguments of `offsetjax.precode_band`, and a forecast of `reference.predict`.
    """
    forecast = h if isinstance(h, Forecast) else None
    h = np.asarray(check_band(h if forecast is None else forecast.h), complex)
    efficiency, threshold_db, beta = map(np.asarray, chosen_table(mcs_table).columns())
    given = check_arguments(
        h,
        Error(error_variance, error_nmse_db, error_covariance, error_factor),
        forecast is not None,
        noise_power=noise_power,
        total_power=total_power,
        antenna_power=antenna_power,
        antenna_group=antenna_group,
        active=active,
        block_error=block_error,
        weights=weights,
        margin_db=margin_db,
    )
    shape, mcs = (*h.shape[:-3], h.shape[-2]), Mcs(efficiency, 10 ** (threshold_db / 10), beta)
    w, power, index = np.zeros(h.mT.shape, complex), np.zeros(shape), np.full(shape, -1, np.int32)
    status, active = np.zeros(shape[:-1], np.int32), np.broadcast_to(given.active, shape)
    for each in (each for each in np.ndindex(shape[:-1]) if active[each].any()):
        try:
            band, tones, users, budget = _posed(h, forecast, given, each)
        except DesignFailure as failure:
            status[each] = failure.status
            continue
        chosen, beams, powers, found = plan(band, mcs, min(h.shape[-2:]))
        users = users[chosen]
        w[each][np.ix_(tones, np.arange(h.shape[-1]), users)] = beams * np.sqrt(budget * powers)
        power[each], index[each][users] = (abs(w[each][tones]) ** 2).sum(1).mean(0), found
        everyone = Status.OK if (found >= 0).sum() == active[each].sum() else Status.PARTIAL
        status[each] = everyone if (found >= 0).any() else Status.INFEASIBLE
    served = index >= 0
    rate, threshold_db = (np.where(served, x[index], 0) for x in (efficiency, threshold_db))
    return BandPlan(
        w, served, power, index, rate, status, threshold_db, np.where(served, beta[index], 1)
    )


def _posed(
    whole: np.ndarray, forecast: Forecast | None, given: Checked, index: Index
) -> tuple[Band, np.ndarray, np.ndarray, float]:
    """The band without units, the tones and the users that it keeps, and its budget."""
    h, batch = whole[index], whole.shape[:-3]

    def own(value: Any, *core: int) -> np.ndarray:
        return np.broadcast_to(value, (*batch, *core))[index]

    (tones, users, antennas), limits = h.shape, given.antenna_power
    values = {name: own(x, users).astype(float) for name, x in given.values.items()}
    counted, on = own(given.active, users) & (values["weights"] > 0), np.ones(antennas, bool)
    budget = np.inf if given.total_power is None else float(own(given.total_power))
    if limits is not None:
        limits = own(limits, limits.shape[-1]).astype(float)
        on, budget = np.repeat(limits > 0, antennas // len(limits)), min(budget, limits.sum())
    h = np.where(on | np.isfinite(h), h, 0)
    guards = ~(np.isfinite(h) & (h != 0) & on)[:, counted].any((1, 2))
    never_measured = (guards & ~np.isfinite(h[:, counted]).all((1, 2))).all()
    needed = counted & (~guards | never_measured)[:, None]
    h = np.where(needed[..., None], h, 0)

    scale, sharing, (floor, along) = np.ones((tones, users)), None, np.zeros((2, users))
    if forecast is None:
        error = given.error.map(
            lambda x: own(x, tones, users), lambda x: own(x, tones, users, *x.shape[-2:])
        )
        shape = np.where(needed[..., None, None], dense_covariance(error, h), 0)
    else:
        scale, shape, floor, sharing, along = forecast.for_a_block(index)
    if not (np.isfinite(h).all() and np.isfinite(shape[:, counted]).all()):
        raise DesignFailure(Status.INVALID_INPUT)

    peak = np.maximum(abs(h.real), abs(h.imag)).max((0, 2))
    usable = counted & h[..., on].any((0, 2))
    usable &= np.diagonal(shape.real, axis1=2, axis2=3).max((0, 2)) <= MOST_ERROR * peak**2
    if not usable.any():
        raise DesignFailure(Status.INFEASIBLE)
    kept = np.flatnonzero(usable)
    carried = np.flatnonzero(h[:, kept][..., on].any((1, 2)))
    gains = budget / own(given.noise, tones, users)[carried]
    # An antenna that is off reaches nobody, but its error still counts as a white one would.
    white = np.diagonal(shape.real, axis1=2, axis2=3).min(-1)[..., None, None] * np.diag(~on)
    shape = np.where(np.outer(on, on), shape, white)
    with np.errstate(invalid="ignore"):
        band = Band(
            np.where(on, h[carried], 0) * np.sqrt(gains)[..., None],
            scale[carried] * gains,
            shape[carried] if len(shape) > 1 else shape,
            sample_of(len(carried), tones),
            np.maximum(values["weights"] / values["weights"][kept].max(), 1e-12),
            values["block_error"],
            10 ** (values["margin_db"] / 10),
            sharing,
            floor,
            along,
            None if limits is None else limits / budget,
        )
    return band.of_users(kept), carried, kept, budget

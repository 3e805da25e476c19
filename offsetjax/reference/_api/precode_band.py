"""Whom to serve on a band, with which beams and at which MCS."""

import numpy as np
from numpy.typing import ArrayLike

from offsetjax._problem.band import (
    MOST_RANK,
    Frame,
    check_arguments,
    check_band,
    check_frame,
)
from offsetjax._problem.error import Error
from offsetjax._problem.estimate import Estimate
from offsetjax._problem.mcs import McsTable, chosen_table
from offsetjax._result import BandPlan, Status
from offsetjax.reference._api.predict import Forecast
from offsetjax.reference._band import transport
from offsetjax.reference._band.plan import plan
from offsetjax.reference._band.scene import Band, Groups, Mcs
from offsetjax.reference._band.units import unit_free
from offsetjax.reference._inputs import Index
from offsetjax.reference._scene import DesignFailure


def precode_band(
    h: Estimate | ArrayLike,
    *,
    total_power: ArrayLike | None = None,
    noise_power: ArrayLike,
    block_error: ArrayLike = 0.1,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    antenna_power: ArrayLike | None = None,
    antenna_group: int = 1,
    weights: ArrayLike = 1.0,
    active: ArrayLike | None = None,
    mcs_table: McsTable | int = 2,
    margin_db: ArrayLike = 0.0,
    receive_antennas: int = 1,
    tone_group: int = 1,
    subcarriers: int | None = None,
    symbols: int = 12,
    max_layers: int | None = None,
    max_rate: ArrayLike | None = None,
) -> BandPlan[np.ndarray]:
    """Choose handsets, ranks, beams, powers and MCS for one coded block each.

    Takes the arguments of `offsetjax.precode_band`, and a forecast of `reference.predict`.
    """
    forecast = h if isinstance(h, Forecast) else None
    h = np.asarray(check_band(h if forecast is None else forecast.h), complex)
    table = chosen_table(mcs_table)
    frame = check_frame(h.shape, receive_antennas, tone_group, subcarriers, symbols, max_layers)
    given = check_arguments(
        h,
        frame.receive_antennas,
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
        max_rate=np.inf if max_rate is None else max_rate,
    )
    result = _blank(h.shape, frame)
    active = np.broadcast_to(given.active, result.served.shape)
    for index in (each for each in np.ndindex(h.shape[:-3]) if active[each].any()):
        try:
            measured = None if forecast is None else forecast.for_a_block(index)
            posed = unit_free(h, measured, given, frame, index)
            _fill(result, index, *posed, table, frame, h.shape[-3])
        except DesignFailure as failure:
            result.status[index] = failure.status
            continue
        result.status[index] = (
            Status.PARTIAL if (active & ~result.served)[index].any() else Status.OK
        )
    return result


def _blank(shape: tuple[int, ...], frame: Frame) -> BandPlan:
    """A plan that serves nobody."""
    *batch, tones, rows, antennas = shape
    each, is_coded = (*batch, rows // frame.receive_antennas), frame.subcarriers is not None
    return BandPlan(
        w=np.zeros((*batch, -(-tones // frame.tone_group), antennas, rows), complex),
        served=np.zeros(each, bool),
        power=np.zeros(each),
        mcs=np.full(each, -1, np.int32),
        rate=np.zeros(each),
        status=np.zeros(batch, np.int32),
        threshold_db=np.zeros(each),
        beta=np.ones(each),
        layers=np.zeros(each, np.int32),
        bits=np.zeros(each, np.int32),
        group=None if frame.is_by_tone else np.full((*batch, tones), -1, np.int32),
        code_blocks=np.zeros(each, np.int32) if is_coded else None,
        symbols=np.full(batch, frame.symbols, np.int32) if is_coded else None,
    )


def _fill(
    result: BandPlan,
    index: Index,
    band: Band,
    carried: np.ndarray,
    budget: float,
    table: McsTable,
    frame: Frame,
    tones: int,
) -> None:
    efficiency, threshold_db, beta = map(np.asarray, table.columns())
    elements = len(carried) * (frame.subcarriers or tones) // tones * min(frame.symbols, 13)
    sizes = [[transport.size(elements * (1 + x), y) for y in efficiency] for x in range(MOST_RANK)]
    bits, code_blocks = np.moveaxis(np.array(sizes), -1, 0)
    spans = None if frame.subcarriers is None else frame.symbols / code_blocks
    mcs = Mcs(efficiency, 10 ** (threshold_db / 10), beta, spans)
    singly, grouped = (Groups.of(carried, tones, size) for size in (1, frame.tone_group))
    beams, ranks, chosen = plan(band, singly, grouped, mcs, frame)
    if (chosen < 0).all():
        raise DesignFailure(Status.INFEASIBLE)

    w, groups = result.w[index], carried // frame.tone_group
    owner = np.arange(len(ranks)).repeat(ranks)
    for u in np.flatnonzero(chosen >= 0):
        columns = u * frame.receive_antennas + np.arange(ranks[u])
        w[np.ix_(np.unique(groups), np.arange(w.shape[1]), columns)] = (
            np.sqrt(budget) * beams[..., owner == u]
        )
        found = {
            "served": True,
            "power": np.sum(abs(w[groups][..., columns]) ** 2) / len(carried),
            "mcs": chosen[u],
            "rate": min(ranks[u] * efficiency[chosen[u]], band.most_rate[u]),
            "threshold_db": threshold_db[chosen[u]],
            "beta": beta[chosen[u]],
            "layers": ranks[u],
            "bits": bits[ranks[u] - 1, chosen[u]],
            "code_blocks": code_blocks[ranks[u] - 1, chosen[u]],
        }
        for name, value in found.items():
            if (field := getattr(result, name)) is not None:
                field[index][u] = value
    if result.group is not None:
        result.group[index][carried] = groups

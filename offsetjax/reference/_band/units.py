"""From one band in the caller's units to one without."""

from typing import Any

import numpy as np

from offsetjax._problem.band import Checked, Frame, sampled_pairs
from offsetjax._problem.band_constants import ALIKE_TONES, MOST_ERROR, UNLIKE_TONES_DB
from offsetjax._result import Status
from offsetjax.reference._band.scene import Band
from offsetjax.reference._inputs import Index, dense_covariance
from offsetjax.reference._scene import DesignFailure


def unit_free(
    whole: np.ndarray,
    measured: tuple[np.ndarray, ...] | None,
    given: Checked,
    frame: Frame,
    index: Index,
) -> tuple[Band, np.ndarray, float]:
    """The band without units, the tones that it keeps, and its budget. `measured` is what a
    forecast knows of its error."""
    h, batch = whole[index], whole.shape[:-3]

    def own(value: Any, *core: int) -> np.ndarray:
        return np.broadcast_to(value, (*batch, *core))[index]

    (tones, rows, antennas), limits = h.shape, given.antenna_power
    handsets, receive = rows // frame.receive_antennas, frame.receive_antennas
    values = {name: own(x, handsets).astype(float) for name, x in given.values.items()}
    wanted, on = own(given.active, handsets) & (values["weights"] > 0), np.ones(antennas, bool)
    budget = np.inf if given.total_power is None else float(own(given.total_power))
    if limits is not None:
        limits = own(limits, limits.shape[-1]).astype(float)
        on, budget = np.repeat(limits > 0, antennas // len(limits)), min(budget, limits.sum())
    h = np.where(on | np.isfinite(h), h, 0)
    has_channel = (np.isfinite(h) & (h != 0) & on).any(2)
    # A handset does without an antenna that was never sounded.
    sounded = has_channel.any(0).reshape(handsets, receive)
    counted = (wanted[:, None] & (sounded | ~sounded.any(1, keepdims=True))).ravel()
    guards = ~has_channel[:, counted].any(1)
    never_measured = (guards & ~np.isfinite(h[:, counted]).all((1, 2))).all()
    needed = counted & (~guards | never_measured)[:, None]
    h = np.where(needed[..., None], h, 0)

    scale, sharing, (floor, along) = np.ones((tones, rows)), None, np.zeros((2, rows))
    if measured is None:
        error = given.error.map(
            lambda x: own(x, tones, rows), lambda x: own(x, tones, rows, *x.shape[-2:])
        )
        shape = np.where(needed[..., None, None], dense_covariance(error, h), 0)
    else:
        scale, shape, floor, sharing, along = measured
    if not (np.isfinite(h).all() and np.isfinite(shape[:, counted]).all()):
        raise DesignFailure(Status.INVALID_INPUT)

    peak = np.maximum(abs(h.real), abs(h.imag)).max((0, 2))
    usable = counted & has_channel.any(0)
    usable &= np.diagonal(shape.real, axis1=2, axis2=3).max((0, 2)) <= MOST_ERROR * peak**2
    antennas_used = usable.reshape(handsets, receive)
    wanted = antennas_used.any(1) & (values["max_rate"] > 0)
    if not wanted.any():
        raise DesignFailure(Status.INFEASIBLE)
    carried = np.flatnonzero(has_channel[:, usable].any(1))
    gains = np.where(
        usable, budget / np.where(usable, own(given.noise, tones, rows)[carried], 1), 0
    )
    # An antenna that is off reaches nobody, but its error still counts as a white one would.
    white = np.diagonal(shape.real, axis1=2, axis2=3).min(-1)[..., None, None] * np.diag(~on)
    shape = np.where(usable[:, None, None], np.where(np.outer(on, on), shape, white), 0)
    shape = (
        shape[carried]
        if len(shape) > 1
        else np.broadcast_to(shape, (len(carried), *shape.shape[1:]))
    )

    def by_handset(array: np.ndarray) -> np.ndarray:
        return array.reshape(len(array), handsets, receive, *array.shape[2:])

    def of_used(by_row: np.ndarray) -> np.ndarray:
        return np.where(antennas_used, by_row.reshape(handsets, receive), 0)

    values = {name: np.where(wanted, x, 0.25) for name, x in values.items()}
    if (frame.subcarriers or tones) > tones > 1:
        relative = np.where(on & usable[:, None], h, 0) / np.where(usable, peak, 1)[:, None]
        change = _change_between_tones(by_handset(relative))
        values["margin_db"] += UNLIKE_TONES_DB * np.maximum(change - ALIKE_TONES, 0)
    band = Band(
        by_handset(np.where(on, h[carried], 0) * np.sqrt(gains)[..., None]),
        by_handset(scale[carried] * gains),
        by_handset(shape),
        np.maximum(values["weights"] / values["weights"][wanted].max(), 1e-12) * wanted,
        values["block_error"],
        10 ** (values["margin_db"] / 10),
        values["max_rate"],
        None if sharing is None else of_used(sharing).sum(1) / np.maximum(antennas_used.sum(1), 1),
        of_used(along).max(1),
        of_used(floor),
        None if limits is None else limits / budget,
    )
    return band, carried, budget


def _change_between_tones(h: np.ndarray) -> np.ndarray:
    """`(U,)` the share of their power by which neighbours differ, up to a phase and a gain."""
    first, second = (h[sampled_pairs(len(h)) + step] for step in (0, 1))
    whole = np.sum(np.vecdot(first, first).real * np.vecdot(second, second).real, (0, 2))
    common = np.sum(abs(np.vecdot(first, second)) ** 2, (0, 2))
    return np.asarray((whole - common) / np.where(whole > 0, whole, 1))

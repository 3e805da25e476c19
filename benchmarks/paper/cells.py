"""The paper's cell, and what a design achieves in it."""

from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj

SEED = 0
LINK: dict[str, Any] = {"sinr_db": 6.0, "noise_power": 1e-12}
POWER_LIMIT = 100.0


class Outcome(NamedTuple):
    """Per realization. `missed` is the expected number of selected users in outage."""

    power: np.ndarray
    missed: np.ndarray
    served: np.ndarray
    status: np.ndarray

    @property
    def viable(self) -> np.ndarray:
        return (self.status == oj.Status.OK) & (self.power < POWER_LIMIT)


class Cells(NamedTuple):
    h: np.ndarray
    error_variance: np.ndarray
    selected: np.ndarray

    @property
    def users(self) -> np.ndarray:
        return self.selected.sum(-1)

    def first_antennas(self, count: int) -> "Cells":
        """The others are zeroed, so that one compiled shape serves every count.

        That is exact: beams in the channels' span send nothing from the zeroed antennas.
        """
        return _select(self.h * (np.arange(self.h.shape[-1]) < count), self.error_variance)

    def outcome(self, design: Any, **options: Any) -> Outcome:
        link = {**LINK, "error_variance": self.error_variance}
        p = jax.device_get(design(self.h, **link, active=self.selected, **options))
        outage = np.asarray(oj.outage_probability(self.h, p.w, **link))
        missed = np.where(self.selected, outage, 0).sum(-1)
        return Outcome(p.power.sum(-1), missed, p.served.sum(-1), p.status)


def draw(shape: tuple[int, int, int], error_deviation: float) -> Cells:
    first, second = jax.random.split(jax.random.key(SEED))
    true, gain = oj.channels.cell(first, shape, dtype="complex128")
    h, variance = oj.channels.estimate(
        second, true, gain=gain, error_variance=error_deviation**2 * gain
    )
    return _select(np.asarray(h), np.asarray(variance))


def status_counts(cells: Cells, outcomes: list[Outcome]) -> dict[str, int]:
    status = np.concatenate([outcome.status[cells.users > 0] for outcome in outcomes])
    return {kind.name: int((status == kind).sum()) for kind in oj.Status}


def _select(h: np.ndarray, variance: np.ndarray) -> Cells:
    strong = oj.channels.strong_users(h, **LINK, total_power=POWER_LIMIT)
    return Cells(h, variance, np.asarray(strong))

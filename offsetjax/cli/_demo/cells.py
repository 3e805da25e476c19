"""Cells of moving users under three schedulers, slot by slot, with proportional-fair weights."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj
from offsetjax.cli._demo.rival import rzf_plan
from offsetjax.datasets._generating.generate import TONE_SPACING

STALE, FRESH, OURS = "RZF on the last sounding", "RZF on our forecast", "precode_band"
HISTORY, SETTLING, BUDGET, BLOCK_ERROR = 16, 32, 20.0, 0.1
GAINS_DB = (-10, 15)  # of the weakest user and the strongest, with a noise of 1
_SOUNDING_NOISE = 0.1
_MEMORY = 0.02  # of the proportional-fair average
# The outer loop's step after a lost block starts large, to settle before counting starts.
_FIRST_STEP_DB, _LAST_STEP_DB, _STEP_DECAY = 4.0, 0.5, 0.94


class Outcome(NamedTuple):
    goodput: float  # bits a symbol in a cell
    fair: float  # the geometric mean of the users' own
    lost: float  # of the blocks that were sent
    served: float  # users in a slot


@dataclasses.dataclass
class _Scheduler:
    """The arrays are `(cell, user)`."""

    name: str
    most_users: int
    average: Any
    back_off_db: Any
    counts: Any = 0  # blocks sent, blocks that arrived, and their bits

    def send(self, slot: int, forecast: oj.Forecast, last: np.ndarray, true: np.ndarray) -> None:
        weights = 1 / (self.average + 1e-3)
        if self.name == OURS:
            link = {"total_power": BUDGET, "noise_power": 1.0, "block_error": BLOCK_ERROR}
            plan = oj.precode_band(forecast, weights=weights, **link)  # type: ignore[arg-type]
        else:
            known = last if self.name == STALE else forecast.h
            plan = rzf_plan(known, BUDGET, weights, self.back_off_db, self.most_users)
        sent, rate = np.asarray(plan.served), np.asarray(plan.rate)
        arrived = np.asarray(oj.block_margin(true, plan, noise_power=1)) >= 0
        step_db = max(_FIRST_STEP_DB * _STEP_DECAY**slot, _LAST_STEP_DB)
        self.back_off_db += step_db * sent * (~arrived - BLOCK_ERROR) / (1 - BLOCK_ERROR)
        self.average += max(_MEMORY, 1 / (slot + 2)) * (arrived * rate - self.average)
        self.counts += np.array([sent, arrived, arrived * rate]) * (slot >= SETTLING)

    def outcome(self, cells: np.ndarray, slots: int) -> Outcome:
        sent, arrived, bits = self.counts[:, cells] / slots
        fair = np.exp(np.log(np.maximum(bits, 1e-3)).mean())
        lost = 1 - arrived.sum() / sent.sum() if sent.any() else 0
        return Outcome(*map(float, (bits.sum(-1).mean(), fair, lost, sent.sum(-1).mean())))


def scatter(tones: int) -> dict[str, Any]:
    """For `channels.multipath`: a tone for each resource block, and rays that drift."""
    return {"bandwidth": tones * TONE_SPACING, "drift": 0.05, "clusters": 24}


def with_gains(h: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From channels of unit power: the true ones, their soundings, and those soundings' noise.

    A sounding's SNR is from 0 dB, for the weakest user, to 25 dB.
    """
    gains = 10 ** (np.linspace(*GAINS_DB, h.shape[-2], dtype=np.float32) / 10)
    true, noise = h * np.sqrt(gains)[:, None], np.full_like(gains, _SOUNDING_NOISE)
    sounded = oj.channels.add_error(jax.random.key(0), true, error_variance=noise)
    return true, np.asarray(sounded), noise


def compare(
    h: np.ndarray, speeds: Sequence[int], group_sizes: Sequence[int]
) -> dict[str, dict[int, Outcome]]:
    """By scheduler and speed. `h` is `(cell, time, tone, user, antenna)`; each cell has a speed.

    RZF is run with each limit on its group, and the one that delivered most at a speed is reported.
    """
    true, sounded, noise = with_gains(h)
    ones = np.ones((len(h), h.shape[-2]), np.float32)
    kinds = [*((name, size) for name in (STALE, FRESH) for size in group_sizes), (OURS, 0)]
    schedulers = [_Scheduler(*kind, ones.copy(), 0 * ones) for kind in kinds]
    forecast = oj.predict(sounded[:, :HISTORY], sounding_noise=noise)
    for slot, time in enumerate(range(HISTORY, h.shape[1])):
        for scheduler in schedulers:
            scheduler.send(slot, forecast, sounded[:, time - 1], true[:, time])
        forecast = forecast.update(sounded[:, time])

    counted = h.shape[1] - HISTORY - SETTLING
    return {
        name: {
            kmh: max(
                x.outcome(np.equal(speeds, kmh), counted) for x in schedulers if x.name == name
            )
            for kmh in dict.fromkeys(speeds)
        }
        for name in (STALE, FRESH, OURS)
    }


def forecasts_share(found: dict[str, dict[int, Outcome]]) -> float:
    """Of what `precode_band` gains over all speeds, the part that the forecast alone gives RZF."""
    stale, fresh, ours = (sum(x.goodput for x in found[name].values()) for name in found)
    return (fresh - stale) / (ours - stale)

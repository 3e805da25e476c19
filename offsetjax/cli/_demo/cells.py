"""Cells of moving handsets under four schedulers, slot by slot, with proportional-fair weights.

Every fourth subcarrier is sounded, once in ten slots. A precoder spans two resource blocks, and the
blocks meet the true channel halfway between the sounded tones.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj
from offsetjax._problem.band import DEFAULT_MOST_LAYERS, Frame
from offsetjax.cli._demo.rival import rzf_plan

STALE, FRESH = "RZF on the last sounding", "RZF on our forecast"
# RZF always has an outer loop, which learns a back-off from acknowledgements.
OURS, LOOPED = "precode_band", "precode_band, outer loop"
HISTORY, BUDGET, BLOCK_ERROR = 16, 20.0, 0.1
SLOTS_IN_INTERVAL, SETTLING = 10, 40
TONE_SPACING, COMB, TONE_GROUP, SYMBOLS = 120e3, 4, 6, 12
GAINS_DB = (-10, 15)  # of the weakest handset and the strongest, with a noise of 1
SOUNDING_NOISE = 0.1
# At 31 km/h the Doppler shifts reach half the sounding rate, and alias between the soundings.
MOST_FOLLOWED_KMH = 25
_MEMORY = 0.02  # of the proportional-fair average
# The outer loop's step after a lost block starts large, to settle before counting starts.
_FIRST_STEP_DB, _LAST_STEP_DB, _STEP_DECAY = 4.0, 0.5, 0.95


class Cell(NamedTuple):
    """Channels of unit power, `(time, tone, K, Nt)`."""

    at_soundings: np.ndarray  # `HISTORY` of them come before the first slot
    in_slots: np.ndarray  # half a tone higher


class Outcome(NamedTuple):
    goodput: float  # bits a symbol in a cell
    fair: float  # the geometric mean of the handsets' own
    lost: float  # of the blocks that were sent
    layers: float  # on a tone


@dataclasses.dataclass
class _Scheduler:
    """The arrays are `(cell, handset)`."""

    name: str
    frame: Frame  # of a sub-band
    parts: int
    average: Any
    back_off_db: Any
    counts: Any = 0  # blocks sent, blocks that arrived, their bits, and the layers

    def send(self, slot: int, forecast: oj.Forecast, last: np.ndarray, true: np.ndarray) -> None:
        weights = 1 / (self.average + 1e-3)
        if self.name in (OURS, LOOPED):
            plan = oj.precode_band(
                forecast,
                total_power=BUDGET,
                noise_power=1.0,
                block_error=BLOCK_ERROR,
                weights=weights,
                margin_db=self.back_off_db * (self.name == LOOPED),
                receive_antennas=self.frame.receive_antennas,
                tone_group=TONE_GROUP,
                subcarriers=self.frame.subcarriers,
            )
        else:
            known = last if self.name == STALE else forecast.h
            plan = rzf_plan(known, weights, self.back_off_db, BUDGET, self.frame, self.parts)
            true = true.reshape(len(true), self.parts, -1, *true.shape[2:])
        margin = oj.block_margin(true, plan, noise_power=1)
        found = np.array([plan.served, margin >= 0, plan.rate, plan.layers])
        # A handset is on one sub-band at most.
        sent, arrived, rate, layers = np.reshape(found, (4, len(true), self.parts, -1)).sum(2)
        step_db = max(_FIRST_STEP_DB * _STEP_DECAY**slot, _LAST_STEP_DB)
        self.back_off_db += step_db * sent * (1 - arrived - BLOCK_ERROR) / (1 - BLOCK_ERROR)
        bits = arrived * rate / self.parts
        self.average += max(_MEMORY, 1 / (slot + 2)) * (bits - self.average)
        self.counts += np.array([sent, arrived, bits, layers / self.parts]) * (slot >= SETTLING)

    def outcome(self, cells: np.ndarray, slots: int) -> Outcome:
        sent, arrived, bits, layers = self.counts[:, cells] / slots
        fair = np.exp(np.log(np.maximum(bits, 1e-3)).mean())
        lost = 1 - arrived.sum() / sent.sum() if sent.any() else 0
        return Outcome(*map(float, (bits.sum(-1).mean(), fair, lost, layers.sum(-1).mean())))


def drifting(seed: int, kmh: float, slots: int, shape: tuple[int, int, int, int]) -> Cell:
    """From `channels.multipath`, for so many tones, handsets, antennas on each, and antennas."""
    tones, handsets, receive, antennas = shape

    def backwards(times: int, tones: int, interval: float) -> np.ndarray:
        """Time runs backwards, so that both series start together, at the last slot."""
        h = oj.channels.multipath(
            jax.random.key(seed),
            (times, tones, handsets * receive, antennas),
            speed=kmh / 3.6,
            interval=interval,
            bandwidth=shape[0] * TONE_SPACING,
            drift=0.05,
            clusters=24,
            receive_antennas=receive,
        )
        return np.asarray(h)[::-1]

    at_soundings = backwards(HISTORY + slots // SLOTS_IN_INTERVAL, tones, 5e-3)
    return Cell(at_soundings, backwards(slots, 2 * tones, 5e-3 / SLOTS_IN_INTERVAL)[:, 1::2].copy())


def with_gains(h: np.ndarray, receive: int) -> np.ndarray:
    """From channels of unit power. The soundings' SNRs are then from 0 to 25 dB."""
    gains_db = np.linspace(*GAINS_DB, h.shape[-2] // receive, dtype=np.float32).repeat(receive)
    return np.asarray(h * 10 ** (gains_db[:, None] / 20))


def soundings_of(h: np.ndarray) -> np.ndarray:
    return np.asarray(oj.channels.add_error(jax.random.key(0), h, error_variance=SOUNDING_NOISE))


def compare(
    cells: Sequence[Cell], receive: int, speeds: Sequence[int], rivals: Sequence[tuple[int, int]]
) -> dict[str, dict[int, Outcome]]:
    """By scheduler and speed. Each cell has a speed.

    RZF is run with each of `rivals`, a limit on its layers and a number of sub-bands. The one that
    delivered most at a speed is reported.
    """
    sounded = soundings_of(with_gains(np.stack([x.at_soundings for x in cells]), receive))
    slots, tones, rows, _ = cells[0].in_slots.shape
    kinds = [(name, DEFAULT_MOST_LAYERS, 1) for name in (OURS, LOOPED)]
    kinds += [(name, *rival) for name in (STALE, FRESH) for rival in rivals]
    ones = np.ones((len(cells), rows // receive), np.float32)
    schedulers = [
        _Scheduler(
            name,
            Frame(receive, TONE_GROUP, COMB * tones // parts, SYMBOLS, most),
            parts,
            ones.copy(),
            0 * ones,
        )
        for name, most, parts in kinds
    ]
    forecast = oj.predict(sounded[:, : HISTORY - 1], sounding_noise=SOUNDING_NOISE)
    for slot in range(slots):
        interval, age = divmod(slot, SLOTS_IN_INTERVAL)
        last = sounded[:, HISTORY - 1 + interval]
        forecast = forecast if age else forecast.update(last)
        now = forecast.at((age + 1) / SLOTS_IN_INTERVAL)
        true = with_gains(np.stack([x.in_slots[slot] for x in cells]), receive)
        for scheduler in schedulers:
            scheduler.send(slot, now, last, true)

    return {
        name: {
            kmh: max(
                x.outcome(np.equal(speeds, kmh), slots - SETTLING)
                for x in schedulers
                if x.name == name
            )
            for kmh in dict.fromkeys(speeds)
        }
        for name in (STALE, FRESH, OURS, LOOPED)
    }


def forecasts_share(found: dict[str, dict[int, Outcome]]) -> float:
    """Of what `precode_band` gains with the same outer loop, the part that the forecast alone gives
    RZF. It is summed over the speeds at which the soundings can follow the channel."""
    stale, fresh, ours = (
        sum(x.goodput for kmh, x in found[name].items() if kmh <= MOST_FOLLOWED_KMH)
        for name in (STALE, FRESH, LOOPED)
    )
    return (fresh - stale) / (ours - stale)

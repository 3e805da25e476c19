"""A dataset seen as soundings over time: which are learnt from, designed from and judged on."""

import dataclasses
from typing import Any

import numpy as np

from offsetjax.datasets._reading.channels import Channels

# Bounds the memory and time of learning. Of a longer history, the latest soundings are used.
_MOST_LEARNT_ENTRIES = 2**22


@dataclasses.dataclass(frozen=True)
class Soundings:
    """Step s of a drop is designed from sounding `history - 1 + s` and judged `delay` later.

    So all that is judged comes after the history, and all that is learnt before any design.
    """

    channels: Channels
    drops: tuple[int, ...]
    times: int
    tones: int
    delay: int
    history: int
    group: int

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the designs: `(..., steps, groups, K, Nt)`."""
        steps, groups = self.times - self.delay - self.history + 1, -(-self.tones // self.group)
        return (*self.drops, steps, groups, *self.channels.shape[-2:])

    @property
    def pairs(self) -> int:
        """How many soundings are learnt from, each with the one `delay` later."""
        users, antennas = self.channels.shape[-2:]
        rows = users // (self.channels.layers or 1) * self.channels.receive_antennas
        fitting = max(_MOST_LEARNT_ENTRIES // (self.tones * rows * antennas), 1)
        return min(self.history - self.delay, fitting)

    def samples(self, drop: int) -> tuple[np.ndarray, np.ndarray]:
        """What each group of the history knew, `(n, K, Nt)`, and its tones `delay` later."""
        first, everything = self.history - self.delay - self.pairs, slice(0, self.shape[-3])
        known, true = (
            self.read(drop, slice(start, start + self.pairs), everything)
            for start in (first, first + self.delay)
        )
        return group_mean(known).reshape(-1, *true.shape[-2:]), true.reshape(-1, *true.shape[-3:])

    def read(self, drop: int, times: slice, groups: slice) -> np.ndarray:
        """`(times, groups, tone, K, Nt)`, for one time or all groups. NaN fills the last group."""
        return self._grouped(self.channels.read(*self._span(drop, times, groups)), times)

    def read_values(self, drop: int, times: slice, groups: slice) -> dict[str, np.ndarray]:
        """The file's per-user values, laid out in the same way."""
        values = self.channels.read_values(*self._span(drop, times, groups))
        return {name: self._grouped(x.astype(float), times) for name, x in values.items()}

    def _span(self, drop: int, times: slice, groups: slice) -> tuple[int, int]:
        first, last = (drop * self.times + time for time in (times.start, times.stop - 1))
        end = min(groups.stop * self.group, self.tones)
        return first * self.tones + groups.start * self.group, last * self.tones + end

    def _grouped(self, flat: np.ndarray, times: slice) -> np.ndarray:
        block = flat.reshape(times.stop - times.start, -1, *flat.shape[1:])
        if missing := -block.shape[1] % self.group:
            widths = [(0, 0), (0, missing), *[(0, 0)] * (block.ndim - 2)]
            block = np.pad(block, widths, constant_values=np.nan)
        return block.reshape(len(block), -1, self.group, *flat.shape[1:])


def group_mean(tones: np.ndarray) -> np.ndarray:
    """Over the tones at which a user was measured. With none, the group's first stays as it is."""
    measured = np.isfinite(tones).all(-1, keepdims=True) & tones.any(-1, keepdims=True)
    count = measured.sum(2, dtype=tones.real.dtype)
    mean = np.where(measured, tones, 0).sum(2) / np.maximum(count, 1)
    return np.where(count > 0, mean, tones[:, :, 0])


def as_soundings(channels: Channels, settings: dict[str, Any]) -> Soundings:
    """Check `--delay`, `--history` and `--group-tones` against the file."""
    sizes = list(zip(channels.batch_names, channels.shape, strict=False))
    if "time" not in channels.batch_names:
        raise ValueError(
            "--delay needs a time axis, and the channels have none. Name it in --axes, "
            "such as --axes batch,time,frequency,user,antenna"
        )
    times, tones = dict(sizes)["time"], dict(sizes).get("frequency", 1)
    delay, group = settings["delay"], settings["group_tones"]
    if times <= 2 * delay:
        raise ValueError(
            f"--delay {delay} needs at least {2 * delay + 1} soundings, to learn from a pair and "
            f"then judge a later one, but the time axis has {times}"
        )
    history = settings.get("history", (times + 1) // 2)
    if not delay < history <= times - delay:
        raise ValueError(
            f"--history must be from {delay + 1} to {times - delay} for {times} soundings and "
            f"--delay {delay}; got {history}"
        )
    if group > tones:
        stored = f"it has {tones}" if "frequency" in channels.batch_names else "--axes names none"
        raise ValueError(f"--group-tones {group} needs a frequency axis that long, but {stored}")
    drops = tuple(size for name, size in sizes if name == "batch")
    return Soundings(channels, drops, times, tones, delay, history, group)

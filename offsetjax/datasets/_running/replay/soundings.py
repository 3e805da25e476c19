"""A dataset seen as soundings over time: which are learnt from, designed from and judged on."""

import dataclasses
import math

import numpy as np

from offsetjax._problem.checks import DEFAULT_RANK
from offsetjax._problem.forecast import MOST_AHEAD, MOST_ANTENNAS, MOST_ROWS, TAIL_LENGTH
from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._settings.settings import Replay

_STATE_COPIES = 32  # of a sounding, in a forecast
# Bounds the memory and time of learning. Of a longer history, the latest soundings are used.
_MOST_LEARNT_ENTRIES = 2**22
# A forecast has forgotten what lies further back than this.
_MOST_FORECAST_PAIRS = 2 * TAIL_LENGTH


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
    predict: bool
    keeps_forecast: bool  # for a band's design, which takes more from it than its error

    @property
    def record(self) -> dict[str, int]:
        """What the file has settled of the replay."""
        settled = {"history": self.history, "learnt_pairs": self.pairs}
        return settled | {"predict": True} if self.predict else settled

    @property
    def copies(self) -> int:
        """Of a channel, that a design holds: two soundings of each tone, and its error's factor."""
        if self.shares_factor:
            return 2 + -(-DEFAULT_RANK // math.prod(self.shape[-4:-2]))
        rank = min(MOST_ROWS if self.predict else DEFAULT_RANK, self.shape[-1])
        return 3 * self.group + rank + (_STATE_COPIES if self.keeps_forecast else 0)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the designs: `(..., steps, groups, K, Nt)`."""
        steps, groups = self.times - self.delay - self.history + 1, -(-self.tones // self.group)
        return (*self.drops, steps, groups, *self.channels.shape[-2:])

    @property
    def pairs(self) -> int:
        """How many soundings are learnt from, each with the one `delay` later."""
        if self.predict:
            return min(self.history - self.delay, _MOST_FORECAST_PAIRS)
        users, antennas = self.channels.shape[-2:]
        rows = users // (self.channels.reading.layers or 1) * self.channels.receive_antennas
        fitting = max(_MOST_LEARNT_ENTRIES // (self.tones * rows * antennas), 1)
        return min(self.history - self.delay, fitting)

    @property
    def shares_factor(self) -> bool:
        """Whether all designs of a drop have the same error."""
        return not self.predict and self.group == 1

    @property
    def first(self) -> int:
        """The earliest sounding that is used."""
        return self.history - self.delay - self.pairs

    def samples(self, drop: int) -> list[np.ndarray]:
        """The earlier and the later sounding of each pair in the history, as `read` gives them."""
        starts, everything = (self.first, self.first + self.delay), slice(0, self.shape[-3])
        return [self.read(drop, slice(start, start + self.pairs), everything) for start in starts]

    def read_band(self, drop: int, times: slice) -> np.ndarray:
        """`(times, tone, K, Nt)`."""
        flat = self.channels.read(*self._span(drop, times, slice(0, self.shape[-3])))
        return flat.reshape(-1, self.tones, *flat.shape[1:])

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


def as_soundings(channels: Channels, replay: Replay, predict: bool | None, band: bool) -> Soundings:
    """Check the replay's flags against the file."""
    sizes = list(zip(channels.batch_names, channels.shape, strict=False))
    if "time" not in channels.batch_names:
        raise ValueError("--delay needs a time axis, as in --axes time,frequency,user,antenna")
    times, tones = dict(sizes)["time"], dict(sizes).get("frequency", 1)
    # A band's design takes every tone, and forms the groups itself.
    delay, group = replay.delay, 1 if band else replay.group_tones
    can_predict = delay <= MOST_AHEAD
    can_predict &= channels.shape[-1] * channels.receive_antennas <= MOST_ANTENNAS
    if predict and not can_predict:
        raise ValueError(
            f"--predict takes a --delay of at most {MOST_AHEAD}, and at most {MOST_ANTENNAS} "
            "antennas, times those of a handset"
        )
    predict = can_predict if predict is None else bool(predict)
    if times <= 2 * delay:
        raise ValueError(
            f"--delay {delay} needs at least {2 * delay + 1} soundings, to learn from a pair and "
            f"then judge a later one, but the time axis has {times}"
        )
    history = replay.history or (times + 1) // 2
    if not delay < history <= times - delay:
        raise ValueError(
            f"--history must be from {delay + 1} to {times - delay} for {times} soundings and "
            f"--delay {delay}; got {history}"
        )
    if group > tones:
        stored = f"it has {tones}" if "frequency" in channels.batch_names else "--axes names none"
        raise ValueError(f"--group-tones {group} needs a frequency axis that long, but {stored}")
    drops = tuple(size for name, size in sizes if name == "batch")
    whole = predict and band and channels.reading.layers is None
    return Soundings(channels, drops, times, tones, delay, history, group, predict, whole)

"""A forecast's arguments, and the sizes of its state. The engine and the reference share them."""

import math
from typing import Any, NamedTuple

import numpy as np

from offsetjax._problem import checks

MOST_AHEAD = MOST_PERIOD = 16  # steps
MOST_ANTENNAS = 4096
MOST_ROWS = 16  # of the error's factor
ORDER = 8
PAST = 5  # the estimates of each tone that are kept, to interpolate in time
TAIL_LENGTH = 128
# A transform is quick if its length is one of these times a power of two.
_QUICK_FACTORS = (1, 3, 5, 9, 15)


class Sizes(NamedTuple):
    tones: int
    antennas: int
    ahead: float

    @property
    def steps(self) -> int:
        """The whole steps that cover the horizon."""
        return math.ceil(self.ahead)

    @property
    def taps(self) -> int:
        """The tones, and room to extend the band at both ends."""
        if self.tones < 4:
            return self.tones
        least = self.tones + min(self.tones, 120)
        return min(odd << (-(-least // odd) - 1).bit_length() for odd in _QUICK_FACTORS)

    @property
    def edge_tones(self) -> int:
        """At each end of the band, the tones from which it is extended."""
        return min(self.tones // 2, 32) if self.taps > self.tones else 0

    @property
    def added_tones(self) -> int:
        return min(self.tones // 2, 40) if self.taps > self.tones else 0

    @property
    def windows(self) -> int:
        """The latest runs of soundings that a filter is fitted to. Few antennas need more."""
        return min(max(256 // self.antennas, 8), 64)

    @property
    def directions(self) -> int:
        """In which the error has a variance of its own. The factor has one more row than this."""
        return min(self.antennas, MOST_ROWS) - 1


def check_ahead(ahead: Any) -> float:
    known = checks.concrete(checks.as_array("ahead", ahead, "iuf", "a real number"))
    if known is None:
        raise ValueError(
            "ahead sets the size of a forecast, so it cannot be traced: make it static"
        )
    if known.ndim or not 0 < known <= MOST_AHEAD:
        raise ValueError(
            f"ahead must be one positive number of steps, at most {MOST_AHEAD}, but got "
            f"{checks.brief(known) if known.ndim else known}"
        )
    return float(known)


def check_soundings(soundings: Any, ahead: Any) -> tuple[Any, Sizes]:
    soundings = checks.as_array("soundings", soundings, "iufc", "numbers")
    if soundings.ndim < 4 or 0 in soundings.shape[-3:]:
        raise ValueError(
            "soundings must have shape (..., time, tone, users, antennas) with at least one of "
            f"each, but got {soundings.shape}. A single tone needs an axis of size 1"
        )
    times, tones, _, antennas = soundings.shape[-4:]
    sizes = Sizes(tones, antennas, check_ahead(ahead))
    if times <= sizes.steps:
        raise ValueError(
            f"a forecast {sizes.ahead:g} ahead needs at least {sizes.steps + 1} soundings, to "
            f"learn its error from one that it had not seen, but got {times}: the shape "
            f"{soundings.shape} is read as (..., time, tone, users, antennas)"
        )
    if antennas > MOST_ANTENNAS:
        raise ValueError(
            f"a forecast takes at most {MOST_ANTENNAS} antennas, but got {antennas}: the shape "
            f"{soundings.shape} is read as (..., time, tone, users, antennas)"
        )
    return soundings, sizes


def check_noise(noise: Any, shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """For soundings of this shape."""
    if noise is None:
        return None
    users = (*shape[:-4], shape[-2])
    return checks.check_values({"sounding_noise": noise}, users, dtype=dtype)["sounding_noise"]


def check_next(sounding: Any, shape: tuple[int, ...]) -> Any:
    sounding = checks.as_array("sounding", sounding, "iufc", "numbers")
    if sounding.shape != shape:
        raise ValueError(
            f"sounding must have the forecast's shape, (..., tone, users, antennas) = {shape}, but "
            f"got {sounding.shape}. Give one sounding at a time, with NaN for whatever is missing"
        )
    return sounding


def is_within(time: Any, hold: Any, sizes: Sizes) -> Any:
    """A sum such as 0.1 + 0.9 may round to a little more."""
    return (time >= 0) & (hold >= 0) & (time + hold <= sizes.ahead * (1 + 1e-6))


def check_times(time: Any, hold: Any, shape: tuple[int, ...], sizes: Sizes) -> tuple[Any, Any]:
    """For a forecast of this shape."""
    checked = checks.check_values({"time": time, "hold": hold}, (*shape[:-3], shape[-2]))
    # A traced one counts as zero, so that the other is still judged.
    known = [checks.concrete(x) for x in checked.values()]
    start, length = (np.asarray(0.0 if x is None else x, float) for x in known)
    if not is_within(start, length, sizes).all():
        raise ValueError(
            f"time + hold must lie within the horizon, which is ahead={sizes.ahead:g} steps after "
            f"the last update, but got {np.max(start + length):g}. Give predict a larger ahead"
        )
    return checked["time"], checked["hold"]

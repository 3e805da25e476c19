"""What each step brings that is new, and the user's period."""

import math

import numpy as np

from offsetjax._problem.forecast import MOST_PERIOD, Sizes

NEVER = 256


class Schedule:
    def __init__(self, sizes: Sizes) -> None:
        self.values = np.zeros((sizes.tones, sizes.antennas), complex)
        self.waiting, self.changing, self.gaps = self.values != 0, False, list[int]()
        self.ages, self.silence = np.full(sizes.tones, NEVER), np.full(sizes.antennas, NEVER)
        self.lags = np.zeros(sizes.antennas, int)

    @property
    def live(self) -> np.ndarray:
        return self.silence < NEVER

    @property
    def period(self) -> int:
        divisor = max(math.gcd(*self.gaps), 1)
        return max(x for x in range(1, MOST_PERIOD + 1) if divisor % x == 0)

    def observe(self, sounding: np.ndarray, opens: bool) -> tuple[np.ndarray, bool]:
        """The tones that are complete, with zeros elsewhere, and whether earlier ones are void."""
        period, live, was_changing = self.period, self.live, self.changing
        finite = np.isfinite(sounding)
        new = given = finite & (finite & (sounding != 0)).any(1)[:, None]
        differs = given & (sounding != self.values)
        before, now = self.values[differs], sounding[differs]
        size, moved = (abs(x.real) + abs(x.imag) for x in (before, now - before))
        self.changing |= bool(np.any((size > 0) & (moved > 1e-3 * size)))
        if self.changing:
            new = given & np.outer(differs.any(1), differs.any(0))
        self.values[new] = sounding[new]

        self.silence, self.ages = (np.minimum(x + 1, NEVER) for x in (self.silence, self.ages))
        has_news = new.any(0)
        self.silence[self.silence > 2 * self.silence[has_news].min(initial=NEVER)] = NEVER
        self.silence[has_news] = 0
        self.waiting |= new
        complete = new.any(1) & self.waiting[:, self.live].all(1)
        if complete.any():
            gap = int(self.ages[complete].min())
            self.lags = np.minimum(self.silence * self.live, MOST_PERIOD)
            if gap < NEVER and (opens or gap % period):
                self.gaps = [gap, *self.gaps[:3]]
        self.waiting[complete], self.ages[complete] = False, 0
        took_repeats = not was_changing and (given != new).any()
        void = took_repeats or self.period != period or (self.live != live).any()
        return self.values * np.outer(complete, self.live), bool(void)

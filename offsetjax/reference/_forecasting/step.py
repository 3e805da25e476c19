"""One step of one user's forecast."""

import dataclasses

import numpy as np

from offsetjax._problem.forecast import ORDER, PAST, Sizes
from offsetjax.reference._forecasting import taps
from offsetjax.reference._forecasting.alignment import Alignment
from offsetjax.reference._forecasting.arithmetic import energy
from offsetjax.reference._forecasting.backtest import Backtest, Claim
from offsetjax.reference._forecasting.extension import extend
from offsetjax.reference._forecasting.schedule import Schedule
from offsetjax.reference._forecasting.tones import Tones


class User:
    def __init__(self, sizes: Sizes, noise: float | None) -> None:
        self.sizes, self.given_noise, self.noise = sizes, noise, 0.0
        self.schedule, self.swapped = Schedule(sizes), False
        self.history = [np.zeros((sizes.taps, sizes.antennas), complex)] * ORDER
        self.guessed = [np.zeros(sizes.taps, complex)] * ORDER
        self.twice = np.zeros(sizes.tones, bool)
        self._lose_track()
        self._forget()

    @property
    def reach(self) -> int:
        """The periods ahead at which forecasts are tested."""
        return -(-(self.schedule.period - 1 + self.sizes.steps) // self.schedule.period)

    @property
    def since_gain(self) -> float:
        """The periods since the step that set the gain."""
        return self.missing + self.clock / self.schedule.period

    def _lose_track(self) -> None:
        self.tones = Tones(self.sizes.tones)
        self.alignment = Alignment(np.ones(self.sizes.tones, complex))
        self.count, self.missing, self.clock, self.surprised, self.mismatch = 0, 0, 0, False, 0.0

    def _forget(self) -> None:
        (tones, antennas, _), steps = self.sizes, self.sizes.steps
        self.backtest, self.profile = Backtest(self.sizes), np.zeros(self.sizes.taps)
        self.expected = np.zeros_like(self.history[0])
        self.last = np.zeros((tones, antennas), complex)
        self.past, self.future = (np.array([self.last] * x) for x in (PAST, steps))
        self.claims = Claim(*np.array([self.future] * 3), *np.ones((2, steps, tones)))
        self.sounded, self.ages = np.zeros(tones, bool), np.zeros(tones, int)

    def advance(self, given: np.ndarray) -> None:
        sounding, void = self.schedule.observe(given, self.clock + 1 >= self.schedule.period)
        early = self.count <= 10 and not self.swapped
        unlocked = 0.07 + 0.4 / self.sizes.antennas + 1 / self.sizes.tones if early else 0.4
        wrong_order = self.alignment.order_vote > (unlocked if self.alignment.unlocked else 0.7)
        self.swapped ^= bool(wrong_order)
        if void or wrong_order:
            self._lose_track()
        sounding = np.fft.fftshift(sounding, 0) if self.swapped else sounding
        measured = band = np.asarray(sounding.any(1))
        if measured.any():
            peak = np.maximum(abs(sounding.real), abs(sounding.imag)).max()
            band = self.tones.observe(sounding / peak, self.last, measured)
        if not (measured & band).any():
            band = band | measured & ~self.last.any(1)
        used, opens = measured & band, self.clock + 1 >= self.schedule.period
        self.clock = 0 if opens else self.clock + 1
        if not used.any():
            return self._pass_over(opens)

        aligned, gain, outlier, odds = self._aligned(sounding, used)
        sounding = sounding * (aligned.turn / gain)[:, None]
        first = not self.count or (outlier and self.surprised)
        if first:
            self.count, self.clock, outlier = 0, 0, False
            self._forget()
        estimate = self._test(sounding, used, gain, not outlier)
        self.surprised = outlier
        if outlier:
            return self._pass_over(opens)

        self.count, self.missing = self.count + (opens or first), 0
        self.mismatch = 0.8 * self.mismatch + 0.2 * odds if self.count > 2 else odds
        self.last[measured] = sounding[measured]
        delays = np.fft.ifft(sounding * used[:, None], self.sizes.taps, 0, "ortho")
        self.profile = 0.8 * self.profile + np.mean(abs(delays) ** 2, 1)
        extended = extend(sounding, used, band, self.expected, self.profile, self.sizes)
        due = measured | first | (self.ages + 1 >= self.schedule.period)
        return self._forecast_after(extended, estimate, aligned, measured, used, due)

    def _aligned(
        self, sounding: np.ndarray, used: np.ndarray
    ) -> tuple[Alignment, float, bool, float]:
        """And the sounding's gain, and whether it is an outlier, with its odds."""
        if not self.count:
            peak = abs(sounding).max()
            size = peak * np.sqrt(np.mean(abs(sounding[used] / peak) ** 2))
            return Alignment(np.ones(len(used), complex), gains=(size,) * 5), size, False, 0.0
        if not self.last[used].any():
            return self.alignment, self.alignment.gains[0], False, 0.0
        freedom, forecast = taps.freedom(self.fit, self.sizes), self.expected[: len(used)]
        since = self.clock / self.schedule.period
        aligned, gain, missed = self.alignment.aligned(
            sounding, forecast, self.last, used, freedom, since, self.swapped
        )
        odds = missed / (1.01 - missed) / self.claims.growth[0].max()
        outlier = self.count >= 3 and missed > 0.1 and odds > (8 + 128 / freedom) * self.mismatch
        return aligned, gain, bool(outlier), odds

    def _test(
        self, sounding: np.ndarray, used: np.ndarray, gain: float, trusted: bool
    ) -> np.ndarray:
        """Returns the best estimate of the channel now."""
        claim = Claim(*(queue[self.reach - 1] for queue in self.claims))
        estimate = np.where(used[:, None], sounding, self.future[0])
        testable, live = used & claim.stated.any(1), int(self.schedule.live.sum())
        if testable.any():
            cleaned = self.backtest.without_noise(sounding, claim.stated, self.noise, live)
            estimate[testable] = cleaned[testable]
            self.backtest.observe(claim, sounding, testable, gain, trusted)
        return estimate

    def _pass_over(self, opens: bool) -> None:
        self.missing += opens
        if self.count < 1 + opens or self.missing > ORDER:
            self.count = 0
            return
        self.count += opens
        none, due = np.zeros_like(self.twice), self.ages + 1 >= self.schedule.period
        self._forecast_after(self.expected, self.future[0], self.alignment, none, none, due)

    def _forecast_after(
        self,
        band: np.ndarray,
        estimate: np.ndarray,
        aligned: Alignment,
        measured: np.ndarray,
        used: np.ndarray,
        due: np.ndarray,
    ) -> None:
        sizes, before = self.sizes, self.alignment
        turn = np.where(measured, aligned.turn, np.where(due, before.steady, before.turn))
        self.alignment = dataclasses.replace(aligned, turn=turn)
        if not self.missing:
            self.twice[due], self.sounded[due] = (used & self.sounded)[due], measured[due]

        guess = taps.guess_error(self.fit, self.guessed) if self.missing else 0 * self.guessed[0]
        history = [np.fft.ifft(band, axis=0, norm="ortho"), *self.history][: sizes.windows + ORDER]
        guessed, self.expected = [guess, *self.guessed[:-1]], band
        self.fit: taps.Fit = taps.fit(history, self.count, sizes)
        ahead = [taps.ahead(self.fit.filter, history, 1 + x) for x in range(sizes.steps)]
        if self.clock + 1 >= self.schedule.period:
            self.history, self.guessed, self.expected = history, guessed, ahead[0]

        filtered = [x[: sizes.tones] for x in ahead]
        stated, held = np.swapaxes([self.backtest.stated(x, self.last) for x in filtered], 0, 1)
        at, ones = self.reach - 1, np.ones(sizes.tones)
        growth = ones * taps.growth(self.fit, guessed, self.reach)
        gain = ones * self.alignment.gain(self.since_gain + self.reach)
        made = stated[at] * self.sounded[:, None], held[at], filtered[at], growth, gain
        unseen = due & (energy(self.past[0]) == 0)
        self.past[:, unseen] = estimate[unseen]
        for queue, newest in zip((*self.claims, self.past), (*made, estimate), strict=True):
            queue[:, due] = np.concatenate([[newest], queue[:-1]])[:, due]
        self.future[:, due], self.ages = stated[:, due], np.where(due, 0, self.ages + 1)
        self.noise = self._noise()

    def _noise(self) -> float:
        if self.given_noise is not None:
            return self.given_noise / self.alignment.gain(0) ** 2
        if self.count < ORDER or self.sizes.tones < 16 or not self.twice.any():
            return 0.0
        return taps.noise_floor(self.fit, self.twice.sum() / self.sizes.taps)

"""One sounding into one user's forecast."""

import numpy as np

from offsetjax._problem.forecast import ORDER, Sizes
from offsetjax.reference._forecasting import taps
from offsetjax.reference._forecasting.alignment import Alignment
from offsetjax.reference._forecasting.arithmetic import energy
from offsetjax.reference._forecasting.backtest import Backtest, Claim
from offsetjax.reference._forecasting.between import fractional_filter
from offsetjax.reference._forecasting.extension import extend
from offsetjax.reference._forecasting.stated_error import Shape, stated_error
from offsetjax.reference._forecasting.tones import Tones


class User:
    def __init__(self, sizes: Sizes, noise: float | None) -> None:
        self.sizes, self.noise = sizes, noise
        self.tones, self.alignment = Tones(sizes.tones), Alignment(np.ones(sizes.tones, complex))
        self.history = [np.zeros((sizes.taps, sizes.antennas), complex)] * ORDER
        self.guessed = [np.zeros(sizes.taps, complex)] * ORDER
        self.count, self.missing, self.surprised, self.mismatch = 0, 0, False, 0.0
        self.sounded = np.zeros(sizes.tones, bool)
        self._forget()

    def _forget(self) -> None:
        self.backtest, self.claims = Backtest(self.sizes), list[Claim]()
        self.expected = np.zeros_like(self.history[0])
        self.last, self.profile = (
            self.expected[: self.sizes.tones].copy(),
            np.zeros(self.sizes.taps),
        )

    def advance(self, sounding: np.ndarray) -> None:
        measured = np.isfinite(sounding).all(1) & sounding.any(1)
        if not measured.any():
            return self._pass_over()
        sounding = np.where(measured[:, None], sounding, 0)
        peak = np.maximum(abs(sounding.real), abs(sounding.imag)).max()
        band = self.tones.observe(sounding / peak, self.last, measured)
        used = measured & band
        if not used.any():
            return self._pass_over()
        size = peak * np.sqrt(np.mean(abs(sounding[used] / peak) ** 2))

        if self.count:
            freedom = taps.freedom(self.fit, self.sizes)
            aligned, missed = self.alignment.aligned(
                sounding, self.expected[: len(used)], used, freedom
            )
            odds = missed / (1.01 - missed) / taps.growth(self.fit, self.guessed, 1)
            outlier = self.count >= 3 and odds > (8 + 128 / freedom) * self.mismatch
            outlier &= missed > 0.1
        else:
            aligned, odds, outlier = self.alignment.restarted(size), 0.0, False
        sounding = sounding * (aligned.turn * aligned.amplitude / size)[:, None]
        if not self.count or (outlier and self.surprised):
            self.count, outlier = 0, False
            self._forget()
        elif len(self.claims) == self.sizes.steps:
            due = self.claims[-1]
            if (testable := used & (energy(due.stated) > 0)).any():
                shortfall = np.clip(1 - aligned.gains[0] / self.alignment.gain, 0, 0.3)
                self.backtest.observe(due, sounding, testable, shortfall, not outlier)
        self.surprised = outlier
        if outlier:
            return self._pass_over()

        self.twice = used & self.sounded if self.count else used
        self.alignment, self.sounded, self.missing = aligned, measured, 0
        self.mismatch = 0.8 * self.mismatch + 0.2 * odds if self.count >= 2 else odds
        self.last[measured] = sounding[measured]
        delays = np.fft.ifft(sounding * used[:, None], self.sizes.taps, 0, "ortho")
        self.profile = 0.8 * self.profile + np.mean(abs(delays) ** 2, 1)
        extended = extend(sounding, used, band, self.expected, self.profile, self.sizes)
        return self._forecast_after(extended, 0 * self.guessed[0])

    def _pass_over(self) -> None:
        self.missing, self.alignment = self.missing + 1, self.alignment.coasted()
        if self.count < 2 or self.missing > ORDER:
            self.count = 0
        else:
            self._forecast_after(self.expected, taps.guess_error(self.fit, self.guessed))

    def _forecast_after(self, extended: np.ndarray, guessed: np.ndarray) -> None:
        sizes, self.count = self.sizes, self.count + 1
        newest = np.fft.ifft(extended, axis=0, norm="ortho")
        self.history = [newest, *self.history][: sizes.windows + ORDER]
        self.guessed = [guessed, *self.guessed[:-1]]
        self.fit: taps.Fit = taps.fit(self.history, self.count, sizes)
        self.expected = taps.ahead(self.fit.filter, self.history)
        filtered = taps.ahead(self.fit.filter, self.history, sizes.steps)[: sizes.tones]
        made = self.backtest.claim(
            filtered, self.last, taps.growth(self.fit, self.guessed, sizes.steps)
        )
        made = made._replace(stated=made.stated * self.sounded[:, None])
        self.claims = [made, *self.claims][: sizes.steps]

    def _served(self) -> np.ndarray:
        served = self.twice & (self.backtest.by_tone[1] > 0)
        power = energy(self.claims[0].stated[served]).sum() / max(served.sum(), 1)
        whole, antennas = power + np.sum(self.backtest.means["variances"]), self.sizes.antennas
        return np.asarray(served & (antennas < 4 or antennas * power > 1.5 * whole))

    def sharing(self) -> float:
        """The part of a tone's variance that all tones have in common."""
        power = self.fit.power if self.count else np.ones(self.sizes.taps)
        filled = power.sum() ** 2 / np.sum(power**2) * self.sizes.tones / self.sizes.taps
        return float(1 / np.clip(filled, 1, self.sizes.tones))

    def conclude(self) -> tuple[np.ndarray, Shape]:
        """The forecast and its error."""
        sizes, gain = self.sizes, self.alignment.gain
        if not self.count or not (served := self._served()).any():
            rows = np.zeros((sizes.directions, sizes.antennas))
            return np.zeros_like(self.last), Shape(np.zeros(sizes.tones), 0.0, rows, 0.0)
        claim, aliased = self.claims[0], 0.0
        if sizes.ahead < sizes.steps:
            frame = self.alignment.rotation, self.alignment.unlocked
            coefficients, aliased = fractional_filter(self.fit, sizes.ahead, *frame)
            filtered = taps.ahead(coefficients, self.history)[: sizes.tones]
            claim = self.backtest.claim(filtered, self.last, claim.growth)
        noise = 0.0 if self.noise is None else self.noise / gain**2
        if self.noise is None and self.count >= ORDER and sizes.tones >= 16:
            noise = taps.noise_floor(self.fit, served.sum() / sizes.taps)
        h = claim.stated * served[:, None]
        error = stated_error(self.backtest, h, served, noise, claim.growth, aliased)
        return gain * h, error._replace(floor=gain**2 * error.floor, rows=gain * error.rows)

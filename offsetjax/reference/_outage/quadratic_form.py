"""The exact law of one user's margin, a quadratic form in a Gaussian vector."""

import dataclasses
from typing import Any, Self

import numpy as np
import scipy.integrate
import scipy.optimize

from offsetjax.reference._scene import Problem

_ROUNDING = 1e-14
_TOLERANCE = 1e-10
# A probability below 1e-100 is reported as 0.
_LOG_NEGLIGIBLE = -230
_LARGEST_NONCENTRALITY = 1e4
# A ratio of SINR to target. Beyond it the smaller tail is about its reciprocal, or less.
_DECISIVE = 1e30


@dataclasses.dataclass(frozen=True)
class Margin:
    """constant + sum_i (eigenvalue_i |z_i|^2 + 2 Re(b_i z_i) + height_i), with z ~ CN(0, I).

    A term's `height` is either 0, or |b|^2 / eigenvalue, which completes its square. Its
    `coupling` is |b|^2 in the first case and 0 in the second. Each form avoids a cancellation:
    the first under a faint error, the second under faint noise.
    """

    constant: float
    eigenvalues: np.ndarray
    couplings: np.ndarray
    heights: np.ndarray

    @classmethod
    def of(cls, problem: Problem, w: np.ndarray, user: int) -> Self:
        """The margin of `user` under the beamformers `w`, power included."""
        gains, weights = problem.h[user] @ w, problem.weights[user]
        seen = _root(problem.error[user], len(w)) @ w
        eigenvalues, vectors = np.linalg.eigh(seen * weights @ seen.conj().T)
        couplings = abs(vectors.conj().T @ seen @ (weights * gains.conj())) ** 2
        eigenvalues[abs(eigenvalues) <= _ROUNDING * abs(eigenvalues).max()] = 0
        kept = (eigenvalues != 0) | (couplings > _ROUNDING**2 * couplings.max())
        eigenvalues, couplings = eigenvalues[kept], couplings[kept]

        square = couplings < _LARGEST_NONCENTRALITY * eigenvalues**2
        heights = np.divide(couplings, eigenvalues, out=np.zeros_like(couplings), where=square)
        rest = weights @ abs(gains) ** 2 - heights.sum()
        if abs(rest) <= _ROUNDING * abs(heights).sum():
            rest = 0.0
        return cls(rest - problem.noise[user], eigenvalues, couplings * ~square, heights)

    @classmethod
    def at_any_target(cls, problem: Problem, w: np.ndarray, user: int) -> Self:
        """As `of`, but a constant where the target is so far from the SINR that it decides."""
        seen = _root(problem.error[user], len(w)) @ w
        received = abs(problem.h[user] @ w) ** 2 + np.sum(abs(seen) ** 2, axis=0)
        sinr = float(received[user] / (np.delete(received, user).sum() + problem.noise[user]))
        target = float(problem.target[user])
        if sinr / _DECISIVE < target < sinr * _DECISIVE:
            own = dataclasses.replace(problem, target=np.full_like(problem.target, target))
            return cls.of(own, w, user)
        return cls(1.0 if target <= sinr else -1.0, *np.zeros((3, 0)))

    @property
    def mean(self) -> float:
        return float(self.constant + np.sum(self.eigenvalues + self.heights))

    @property
    def deviation(self) -> float:
        linear = self.couplings + self.heights * self.eigenvalues
        return float(np.sqrt(np.sum(self.eigenvalues**2 + 2 * linear)))

    def at_offset(self, offset: float) -> Self:
        """The same, shifted until its mean is `offset` deviations."""
        constant = offset * self.deviation - np.sum(self.eigenvalues + self.heights)
        return dataclasses.replace(self, constant=constant)

    def outage(self) -> float:
        """The probability of a negative margin."""
        deviation = self.deviation
        if deviation == 0:
            return float(self.mean < 0)
        # Only the smaller tail can be integrated to a small relative error.
        unit = deviation if self.mean >= 0 else -deviation
        tail = Margin(
            self.constant / unit,
            self.eigenvalues / unit,
            self.couplings / unit**2,
            self.heights / unit,
        )._lower_tail()
        return tail if unit > 0 else 1 - tail

    def _log_transform(self, s: complex) -> Any:
        """log E[exp(-s margin)]."""
        factors = 1 + s * self.eigenvalues
        terms = s * (s * self.couplings - self.heights) / factors - np.log(factors)
        return terms.sum() - s * self.constant

    def _slope(self, s: complex) -> Any:
        """The derivative of log(E[exp(-s margin)] / s)."""
        factors = 1 + s * self.eigenvalues
        terms = (s * self.couplings * (1 + factors) - self.heights) / factors - self.eigenvalues
        return (terms / factors).sum() - self.constant - 1 / s

    def _lower_tail(self) -> float:
        """Invert the Laplace transform along the vertical line through its saddle point."""
        least = self.eigenvalues.min()
        pole = -1 / least if least < 0 else np.inf
        low = high = 0.1
        while self._slope(high) < 0:
            if self._log_transform(high) < _LOG_NEGLIGIBLE:
                return 0.0
            low, high = high, min(2 * high, (high + pole) / 2)
        saddle = scipy.optimize.brentq(self._slope, low, high, rtol=1e-12)
        peak = self._log_transform(saddle)
        if peak < _LOG_NEGLIGIBLE:
            return 0.0
        step = 1e-4 * min(saddle, pole - saddle)
        width = np.sqrt(step / self._slope(saddle + 1j * step).imag)

        def integrand(t: float) -> Any:
            s = saddle + 1j * width * t
            return np.exp(self._log_transform(s) - peak) * saddle / s

        total, start, stop = 0.0, 0.0, 4.0
        while start == 0 or abs(integrand(start)) * start > _TOLERANCE:
            frequency = width * self._slope(saddle + 1j * width * stop).real
            total += _real_integral(integrand, start, stop, frequency)
            start, stop = stop, 2 * stop
        return float(np.exp(peak) * width / saddle * total / np.pi)


def _real_integral(function: Any, start: float, stop: float, frequency: float) -> float:
    """The real part of the integral of a function that turns like exp(i frequency t)."""

    def quad(integrand: Any, **weight: Any) -> float:
        options = {"epsabs": _TOLERANCE, "epsrel": _TOLERANCE, "limit": 200, **weight}
        return float(scipy.integrate.quad(integrand, start, stop, **options)[0])

    if abs(frequency) * (stop - start) < 20:
        return quad(lambda t: function(t).real)

    def envelope(t: float) -> Any:
        return function(t) * np.exp(-1j * frequency * t)

    cosine = quad(lambda t: envelope(t).real, weight="cos", wvar=frequency)
    return cosine - quad(lambda t: envelope(t).imag, weight="sin", wvar=frequency)


def _root(error: np.ndarray, antennas: int) -> np.ndarray:
    """An R with R^H R equal to the covariance, which may be singular."""
    if error.ndim == 0:
        return np.asarray(np.sqrt(error) * np.eye(antennas))
    values, vectors = np.linalg.eigh(error)
    values[values <= _ROUNDING * values[-1]] = 0
    return np.asarray(np.sqrt(values)[:, None] * vectors.conj().T)

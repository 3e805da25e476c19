"""Hard realizations in complex64, and the designs that are tried on them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import offsetjax as oj

FORMS = ("variance", "nmse", "factor", "covariance")
_RANK = 2


class Draw(NamedTuple):
    h: np.ndarray
    active: np.ndarray
    sinr_db: np.ndarray
    noise_power: np.ndarray
    error: dict[str, np.ndarray]  # under the public names
    total_power: np.ndarray
    antenna_power: np.ndarray
    weights: np.ndarray
    beams: np.ndarray  # rough zero forcing, for the designs that start from the caller's


class Design(NamedTuple):
    function: Callable[..., oj.Precoder | oj.BandPlan]
    drawn: tuple[str, ...]  # the fields of a `Draw` that it takes, beside the channel and its error
    options: dict[str, Any]
    forms: tuple[str, ...] = FORMS
    fused: tuple[str, ...] = FORMS[:3]  # those of them that the kernel covers

    @property
    def in_threads(self) -> tuple[str, ...]:
        """The forms that the CUDA kernel covers."""
        in_span = "antenna_power" not in self.drawn and self.function is not oj.precode_band
        return _WHITE if in_span and self.fused else ()

    def arguments(self, draw: Draw) -> dict[str, Any]:
        named = {"directions": draw.beams, "w": draw.beams, **draw._asdict()}
        drawn = {name: named[name] for name in ("h", "noise_power", *self.drawn)}
        return drawn | draw.error | self.options


def _least_power(*drawn: str, **options: Any) -> Design:
    return Design(oj.precode, ("active", "sinr_db", *drawn), {"outage": 0.01, **options})


def _budget(*drawn: str, **options: Any) -> Design:
    return Design(oj.precode_within_budget, ("active", "sinr_db", "total_power", *drawn), options)


def _rate(*drawn: str, **options: Any) -> Design:
    given = ("active", "total_power", "weights", *drawn)
    return Design(oj.precode_for_rate, given, {"outage": 0.01, **options})


def _band(*drawn: str, **frame: int) -> Design:
    return Design(oj.precode_band, ("active", "total_power", "weights", *drawn), frame, fused=FORMS)


_WHITE = FORMS[:2]
DESIGNS = {
    "default": _least_power(),
    "gaussian": _least_power(outage_model="gaussian"),
    "rare_outage": _least_power(outage=1e-5),
    "zf_simplified": _least_power(directions="zf", loading="simplified")._replace(fused=_WHITE),
    "rzf_cantelli": _least_power(directions="rzf", outage_model="cantelli"),
    "hardening": _least_power(directions="hardening"),
    "mrt": _least_power(directions="mrt"),
    "supplied": _least_power("directions")._replace(fused=()),
    "one_shot": _least_power(directions="one_shot")._replace(forms=_WHITE, fused=()),
    "optimal": _least_power(directions="optimal")._replace(forms=_WHITE, fused=()),
    "budget": _budget(),
    "budget_between": _budget(min_offset=2.0, max_offset=5.0),
    "budget_average": _budget(min_offset=1.0, objective="average")._replace(fused=()),
    "max_outage": _budget(max_outage=0.01),
    "antenna_limits": _budget("antenna_power", min_offset=2.0),
    "sum_rate": _rate(),
    "fair_rate": _rate(objective="fair"),
    "rate_in_limits": _rate("antenna_power"),
    "band": _band(),
    "band_in_limits": _band("antenna_power"),
    "band_in_groups": _band(tone_group=4, subcarriers=240),
    "handsets": _band(receive_antennas=2, tone_group=3, subcarriers=120),
    "handsets_in_limits": _band("antenna_power", receive_antennas=4),
    "refine": Design(oj.refine, ("w", "sinr_db"), {"steps": 2}, fused=()),
}


def draw(rng: np.random.Generator, shape: tuple[int, int, int], form: str) -> Draw:
    size, users, antennas = shape

    def decibels(low: float, high: float, *axes: int) -> np.ndarray:
        return 10 ** (rng.uniform(low, high, (size, *(axes or (1,)))) / 10)

    def sometimes(share: float, *axes: int) -> np.ndarray:
        return rng.random((size, *(axes or (1,)))) < share

    unit = decibels(-200, 80)  # of power, so the entries range over 14 decades
    gains = unit * np.where(sometimes(0.5), decibels(-50, 0, users), 1)
    h = _fading(rng, shape) * np.sqrt(gains)[..., None]
    entry_power = np.mean(abs(h) ** 2, -1)

    sinr_db = rng.uniform(-10, 20, (size, users))
    sinr_db = np.where(sometimes(0.5), sinr_db, sinr_db[:, :1])
    noise = unit * decibels(-40, 10) * decibels(-3, 3, users)
    nmse = np.where(sometimes(0.2), decibels(-130, -50), decibels(-50, -10))
    nmse = nmse * decibels(-6, 0, users) * ~sometimes(0.1) * ~sometimes(0.03, users)

    alone = noise * 10 ** (sinr_db / 10) / (antennas * entry_power)
    budget = alone.sum(1) * decibels(-10, 50)[:, 0]
    limits = budget[:, None] / antennas * decibels(-5, 5, antennas) * ~sometimes(0.03, antennas)
    active = ~sometimes(0.1, users) & (np.arange(users) < antennas + users * sometimes(0.5))
    beams = _rough_zero_forcing(h) * np.sqrt(alone * decibels(0, 10, users))[:, None]
    real = [x.astype(np.float32) for x in (sinr_db, noise, budget, limits, decibels(-5, 5, users))]
    error = _error(rng, form, h, nmse)
    return Draw(h.astype("c8"), active, *real[:2], error, *real[2:], beams.astype("c8"))


def _gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def _fading(rng: np.random.Generator, shape: tuple[int, int, int]) -> np.ndarray:
    """One to three rays on a line of antennas, or Rayleigh; a third hold a nearly parallel pair."""
    size, users, antennas = shape
    rays = rng.integers(1, 5, (size, 1, 1))
    strengths = _gaussian(rng, size, users, 3) * (np.arange(3) < rays)
    turns = rng.uniform(-np.pi, np.pi, (size, users, 3, 1)) * np.arange(antennas)
    h = np.where(
        rays == 4, _gaussian(rng, *shape), (strengths[..., None] * np.exp(1j * turns)).sum(2)
    )
    h /= np.sqrt(np.mean(abs(h) ** 2, -1, keepdims=True))
    paired = rng.random((size, 1)) < (users > 1) / 3
    h[:, 0] = np.where(paired, h[:, -1] + 10 ** rng.uniform(-4, 0, (size, 1)) * h[:, 0], h[:, 0])
    return h


def _rough_zero_forcing(h: np.ndarray) -> np.ndarray:
    rows = h / np.linalg.norm(h, axis=-1, keepdims=True)
    beams = np.linalg.solve(rows @ rows.conj().mT + 1e-3 * np.eye(h.shape[1]), rows).conj().mT
    return beams / np.linalg.norm(beams, axis=1, keepdims=True)


def _error(rng: np.random.Generator, form: str, h: np.ndarray, nmse: np.ndarray) -> dict[str, Any]:
    """A factor leans towards the user's own channel, as that of a stale estimate does."""
    size, users, antennas = h.shape
    entry_power = np.mean(abs(h) ** 2, -1)
    if form == "nmse":
        with np.errstate(divide="ignore"):
            return {"error_nmse_db": (10 * np.log10(nmse)).astype("f4")}
    # Less is flushed to zero, and the design would then be given another problem than the judge.
    variance = np.where(nmse * entry_power > 1e-33, nmse * entry_power, 0)
    if form == "variance":
        return {"error_variance": variance.astype("f4")}
    factor = _gaussian(rng, size, users, min(_RANK, antennas), antennas)
    factor[:, :, 0] += rng.random((size, 1, 1)) * h / np.sqrt(entry_power)[..., None]
    factor *= np.sqrt(variance / 3)[..., None, None]
    white = variance * 10 ** rng.uniform(-4, -1, (size, 1)) * (rng.random((size, 1)) < 0.8)
    if form == "factor":
        return {"error_variance": white.astype("f4"), "error_factor": factor.astype("c8")}
    dense = factor.conj().mT @ factor + white[..., None, None] * np.eye(antennas)
    return {"error_covariance": dense.astype("c8")}

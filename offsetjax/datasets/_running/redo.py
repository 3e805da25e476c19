"""A second try, in double precision, for realizations that single precision could not resolve."""

from typing import Any

import numpy as np

from offsetjax._result import Status
from offsetjax.datasets._results.layout import Arrays
from offsetjax.datasets._running.engine import design, entries_at_once, padded
from offsetjax.datasets._settings.designs import Budgeted, ForRate
from offsetjax.datasets._settings.settings import Settings

_MOST_REALIZATIONS, _MOST_ENTRIES = 256, 2**18
# Shares of extra power that may cover the rounding of w, up to 0.017 dB.
_MARGINS = (0.0, 2.0**-20, 2.0**-16, 2.0**-12, 2.0**-8)
# A budget has no power to spare, and rounding must not carry the total over it.
_BUDGET_MARGINS = (-(2.0**-22),)
# Where the SINR is a result, it makes room for the rounding.
_SINR_SHADE = 1 - 2.0**-14
# What `OK` allows a constraint to fall short by, less a little for the rounding of this check.
_DEVIATION_SHARE, _SIGNAL_SHARE = 0.009, 9e-5
# Keeps the true outage within 1% of a target of 1e-5.
_STRICT_SHARE = 0.002


def redo_inaccurate(h: np.ndarray, values: Arrays, settings: Settings, result: Arrays) -> Arrays:
    """`result` with its `INACCURATE` rows replaced, where the rounded design still holds."""
    pending = np.flatnonzero(result["status"] == Status.INACCURATE)
    if h.dtype == np.complex128 or not pending.size:
        return result
    result = {name: array.copy() for name, array in result.items()}
    entries = entries_at_once(settings, *h.shape[1:])
    size = max(1, min(_MOST_REALIZATIONS, _MOST_ENTRIES // entries))
    for start in range(0, len(pending), size):
        rows = pending[start : start + size]
        wide = padded(h[rows], size, np.complex128)
        picked = ((name, x[rows // (len(h) // len(x))]) for name, x in values.items())
        given = {name: padded(x, size, np.result_type(x, np.float64)) for name, x in picked}
        with np.errstate(all="ignore"):  # what overflows or is NaN fails the check
            redone, sound = _rounded(wide, given, settings, design(wide, given, settings))
        kept = np.flatnonzero(sound[: len(rows)])
        for name, array in result.items():
            array[rows[kept]] = redone[name][kept]
    return result


def _rounded(
    h: np.ndarray, values: Arrays, settings: Settings, exact: Arrays
) -> tuple[Arrays, np.ndarray]:
    """The design in single precision with the least margin that keeps it, and where one does."""
    link, chosen = settings.numbers | values, settings.design.arguments
    strict = chosen.get("outage_model") == "exact" or "max_outage" in chosen
    strict |= isinstance(settings.design, ForRate)
    simplified = chosen.get("loading") == "simplified" and not strict
    margin, sound = np.zeros(len(h)), np.zeros(len(h), bool)
    for trial in _BUDGET_MARGINS if isinstance(settings.design, Budgeted) else _MARGINS:
        margin[~sound] = trial
        single = _scaled(exact, 1 + margin)
        sound = _holds(h, single, link, simplified, strict) & _within_budget(single["w"], chosen)
        if sound.all():
            break
    return single, sound


def _scaled(exact: Arrays, factor: np.ndarray) -> Arrays:
    single = exact | {
        "w": (exact["w"] * np.sqrt(factor)[:, None, None]).astype(np.complex64),
        "power": (exact["power"] * factor[:, None]).astype(np.float32),
        "offset": exact["offset"].astype(np.float32),
    }
    if "sinr" in exact:
        single["sinr"] = (exact["sinr"] * _SINR_SHADE).astype(np.float32)
    if "gap" in exact:
        single["gap"] = ((1 + exact["gap"]) * factor - 1).astype(np.float32)
    return single


def _holds(
    h: np.ndarray, single: Arrays, link: dict[str, Any], simplified: bool, strict: bool = False
) -> np.ndarray:
    """Whether mean >= offset * deviation for every served user, from the stored `w` alone.

    `strict` allows no shortfall on the scale of the signal, which could be a certain outage.
    """
    served, w = single["served"], single["w"].astype(np.complex128)
    own = np.eye(served.shape[1], dtype=bool)
    asked = 10 ** (link["sinr_db"] / 10) if "sinr_db" in link else single["sinr"].astype(float)
    target = np.where(served, asked, 1)
    if "error_variance" in link:
        variance = link["error_variance"]
    else:
        variance = 10 ** (link["error_nmse_db"] / 10) * (abs(h) ** 2).mean(-1)
    gains, overlaps = h @ w, w.conj().mT @ w
    signs = np.where(own, 1 / target[:, :, None], -1)
    mean, square = np.zeros((2, *served.shape))
    for user, spread in enumerate(np.broadcast_to(variance, served.shape).T):
        errors = spread[:, None, None] * overlaps
        if "error_factor" in link:
            seen = link["error_factor"][:, user] @ w
            errors = errors + seen.conj().mT @ seen
        errors = errors * own if simplified else errors
        sign, gain = signs[:, user], gains[:, user]
        mean[:, user] = (sign * (abs(gain) ** 2 + errors.diagonal(axis1=1, axis2=2).real)).sum(-1)
        linear = np.einsum("bi,bij,bj->b", sign * gain, errors, sign * gain.conj()).real
        square[:, user] = 2 * linear + np.einsum("bi,bij,bj->b", sign, abs(errors) ** 2, sign)
    deviation = np.sqrt(np.maximum(square, 0))
    signal = abs(gains.diagonal(axis1=1, axis2=2)) ** 2 / target

    short = single["offset"] * deviation - (mean - link["noise_power"])
    allowed = np.maximum(_DEVIATION_SHARE * deviation, _SIGNAL_SHARE * signal)
    met = short <= (_STRICT_SHARE * deviation if strict else allowed)
    met &= (single["power"] > 0) & (single["power"] < np.inf)
    return (met | ~served).all(-1)


def _within_budget(w: np.ndarray, limits: dict[str, Any]) -> np.ndarray:
    sent = abs(w.astype(np.complex128)) ** 2
    sent = sent.reshape(len(w), -1, limits.get("antenna_group", 1) * w.shape[-1]).sum(-1)
    within = (sent <= limits.get("antenna_power", np.inf)).all(-1)
    return np.asarray(within & (sent.sum(-1) <= limits.get("total_power", np.inf)))

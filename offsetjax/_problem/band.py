"""A band's arguments, and the counts that fix its design, for the engine and the reference."""

from typing import Any, NamedTuple

import numpy as np

from offsetjax._problem import checks
from offsetjax._problem.error import Error, check_error
from offsetjax._problem.estimate import channel_of, check_no_other_error

SAMPLED_TONES = 16
# Of new beams, before the last. Prices on the antennas take longer to settle.
ROUNDS, LIMITED_ROUNDS = 2, 6
# Of new powers for the last beams. An effective SINR is not linear in them, so one is too few.
LAST_LOADINGS = 3
# Of water-filling, for each round's beams. One user may be dropped in each. A last loading has one.
POWER_STEPS = 5
# Powers aim this far above the lowest threshold and the top one, so as not to end just short.
HEADROOM = 10 ** (0.15 / 10)
# Of what the lowest MCS needs. A user with less is hopeless, and is about to be dropped.
LEAST_GAIN = 1e-6
# A user whose error has this many times its channel's power is not served.
MOST_ERROR = 1e8


class Checked(NamedTuple):
    error: Error
    noise: Any  # (..., tone, K)
    active: Any
    values: dict[str, Any]  # (..., K)
    total_power: Any  # (...), or None
    antenna_power: Any  # (..., groups), or None


def check_band(h: Any) -> Any:
    h = checks.as_array("h", h, "iufc", "numbers")
    if h.ndim < 3 or 0 in h.shape[-3:]:
        raise ValueError(
            "h must have shape (..., tone, users, antennas) with at least one of each, but got "
            f"{h.shape}. A single tone needs an axis of size 1"
        )
    return h


def check_arguments(
    h: Any,
    error: Error,
    is_forecast: bool,
    dtype: Any = np.float64,
    *,
    noise_power: Any,
    total_power: Any,
    antenna_power: Any,
    antenna_group: Any,
    active: Any,
    **per_user: Any,
) -> Checked:
    *batch, _, users, antennas = h.shape
    active = checks.check_active(active, (*batch, users))
    counted = checks.counted_users(active, per_user["weights"], (*batch, users), dtype)
    values = checks.check_values(per_user, (*batch, users), counted, dtype)
    if is_forecast:
        check_no_other_error(error)

    def check_on_tones(needed: Any) -> tuple[Error, Any]:
        checked = error if is_forecast else check_error(error, h.shape, needed, dtype)
        return checked, check_noise(noise_power, h.shape, needed, dtype)

    on_tones = None if counted is None else np.atleast_1d(counted)[..., None, :]
    try:
        error, noise = check_on_tones(on_tones)
    except ValueError:
        # A guard's values do not count. Finding the guards is a pass over h, so it waits till now.
        error, noise = check_on_tones(_without_guards(h, on_tones))
    if total_power is not None:
        (total_power,) = checks.check_values(
            {"total_power": total_power}, tuple(batch), dtype=dtype
        ).values()
    limits = checks.check_antenna_power(
        antenna_power, antenna_group, total_power, (*batch, users, antennas), dtype
    )
    return Checked(error, noise, active, values, total_power, limits)


def _without_guards(h: Any, counted: np.ndarray | None) -> np.ndarray | None:
    """`(..., tone, K)`, or None under a trace. No counted user has a channel on a guard."""
    known = checks.concrete(h)
    if known is None or counted is None:
        return None
    has_channel = (np.isfinite(known) & (known != 0)).any(-1)
    return counted & (has_channel & counted).any(-1, keepdims=True)


def check_noise(
    noise: Any, shape: tuple[int, ...], active: Any = True, dtype: Any = np.float64
) -> Any:
    noise = checks.as_array("noise_power", noise, "iuf", "real numbers")
    if not checks.broadcasts_to(noise.shape, shape[:-1]):
        raise ValueError(
            f"noise_power must broadcast to (..., tone, users) = {shape[:-1]}, but got "
            f"{noise.shape}. If it is the same on all tones, give it a tone axis of size 1"
        )
    return checks.check_values({"noise_power": noise}, shape[:-1], active, dtype)["noise_power"]


def check_judged(h: Any, plan: Any) -> Any:
    """A channel that `plan` can be sent over."""
    h = check_band(channel_of(h))
    if not hasattr(plan, "threshold_db"):
        raise ValueError(f"plan must be a result of precode_band, but got {type(plan).__name__}")
    *batch, tones, antennas, users = plan.w.shape
    if h.shape[-3:] != (tones, users, antennas) or not checks.broadcasts_to(
        tuple(batch), h.shape[:-3]
    ):
        raise ValueError(
            f"h must have the plan's shape, (..., tone, users, antennas) = "
            f"{(*batch, tones, users, antennas)}, but got {h.shape}"
        )
    return h


def check_judged_noise(
    noise: Any, shape: tuple[int, ...], plan: Any, dtype: Any = np.float64
) -> Any:
    """It may be anything on a tone that has no beam for its user."""
    try:
        return check_noise(noise, shape, True, dtype)
    except ValueError:
        w = checks.concrete(plan.w)
        return check_noise(noise, shape, None if w is None else w.any(-2), dtype)

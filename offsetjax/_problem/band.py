"""A band's arguments, for the engine and the reference."""

from typing import Any, NamedTuple

import numpy as np

from offsetjax._problem import checks
from offsetjax._problem.band_constants import ANCHORS, LAST_PASSES, SAMPLED_TONES
from offsetjax._problem.error import Error, check_error
from offsetjax._problem.estimate import channel_of, check_no_other_error

# NR sends one codeword on up to 4 layers, and base stations send about 16 in all.
MOST_RANK, DEFAULT_MOST_LAYERS = 4, 16
MOST_RECEIVE_ANTENNAS, MOST_SUBCARRIERS, MOST_SYMBOLS = 16, 2**15, 14
# Of one block. NR's largest has 152.
MOST_CODE_BLOCKS = 512


class Frame(NamedTuple):
    """How a band is sent. It selects a program, so nothing in it is traced."""

    receive_antennas: int
    tone_group: int  # at most the tones
    subcarriers: int | None
    symbols: int
    most_layers: int  # at most what the antennas at both ends allow

    @property
    def anchors(self) -> int:
        least, most = ANCHORS
        return min(max(-(-self.tone_group // 2), least), most, self.tone_group)

    @property
    def last_passes(self) -> int:
        return LAST_PASSES[1] if self.receive_antennas > 1 else LAST_PASSES[0]

    @property
    def is_by_tone(self) -> bool:
        """Whether the tones are all that is sent, each with its own beams."""
        return self.tone_group == 1 and self.subcarriers is None


class Checked(NamedTuple):
    error: Error
    noise: Any  # (..., tone, K)
    active: Any
    values: dict[str, Any]  # (..., U)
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


def check_frame(
    shape: tuple[int, ...],
    receive_antennas: Any,
    tone_group: Any,
    subcarriers: Any,
    symbols: Any,
    max_layers: Any,
) -> Frame:
    tones, rows, antennas = shape[-3:]
    receive = _count_up_to("receive_antennas", receive_antennas, MOST_RECEIVE_ANTENNAS)
    if rows % receive:
        raise ValueError(
            f"receive_antennas={receive} must divide the {rows} rows of h, which has shape "
            f"(..., tone, handsets * receive_antennas, antennas) = {shape}"
        )
    group = checks.check_count("tone_group", tone_group)
    if subcarriers is not None:
        subcarriers = _count_up_to("subcarriers", subcarriers, MOST_SUBCARRIERS)
        if subcarriers < tones:
            raise ValueError(
                f"subcarriers must be at least the {tones} tones, which are samples of them, but "
                f"got {subcarriers}. A resource block has 12"
            )
    most = min(rows // receive * min(receive, MOST_RANK), antennas)
    if max_layers is not None:
        most = min(most, checks.check_count("max_layers", max_layers))
    elif receive > 1 or group > 1 or subcarriers is not None:
        most = min(most, DEFAULT_MOST_LAYERS)
    symbols = _count_up_to("symbols", symbols, MOST_SYMBOLS)
    return Frame(receive, min(group, tones), subcarriers, symbols, most)


def _count_up_to(name: str, value: Any, most: int) -> int:
    if (count := checks.check_count(name, value)) > most:
        raise ValueError(f"{name} must be at most {most}, but got {count}")
    return count


def check_arguments(
    h: Any,
    receive: int,
    error: Error,
    is_forecast: bool,
    dtype: Any = np.float64,
    *,
    noise_power: Any,
    total_power: Any,
    antenna_power: Any,
    antenna_group: Any,
    active: Any,
    **per_handset: Any,
) -> Checked:
    *batch, _, users, antennas = h.shape
    handsets = (*batch, users // receive)
    active = checks.check_active(active, handsets)
    counted = checks.counted_users(active, per_handset["weights"], handsets, dtype)
    values = checks.check_values(per_handset, handsets, counted, dtype)
    noise_power = for_each_row(noise_power, users, receive)
    if counted is not None:
        counted = for_each_row(counted, users, receive)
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
        error, noise = check_on_tones(_without_guards(h, on_tones, receive))
    if total_power is not None:
        (total_power,) = checks.check_values(
            {"total_power": total_power}, tuple(batch), dtype=dtype
        ).values()
    limits = checks.check_antenna_power(
        antenna_power, antenna_group, total_power, (*batch, users, antennas), dtype
    )
    return Checked(error, noise, active, values, total_power, limits)


def for_each_row(value: Any, rows: int, receive: int) -> Any:
    """A value whose last axis is for the handsets is repeated for their antennas."""
    value = checks.as_array("noise_power", value, "biuf", "real numbers")
    is_for_handsets = receive > 1 and value.shape[-1:] == (rows // receive,)
    return value.repeat(receive, -1) if is_for_handsets else value


def _without_guards(h: Any, counted: np.ndarray | None, receive: int) -> np.ndarray | None:
    """`(..., tone, K)`, or None under a trace. No counted row has a channel on a guard, and a
    handset's antenna that was never sounded has none at all."""
    known = checks.concrete(h)
    if known is None or counted is None:
        return None
    has_channel = (np.isfinite(known) & (known != 0)).any(-1)
    if receive > 1:
        counted = counted & has_channel.any(-2, keepdims=True)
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
    fits = h.shape[-2:] == (users, antennas) and checks.broadcasts_to(tuple(batch), h.shape[:-3])
    if not fits or (plan.group is None and h.shape[-3] != tones):
        expected = ", ".join(
            map(str, (*batch, tones if plan.group is None else "any", users, antennas))
        )
        raise ValueError(
            f"h must have the plan's shape, (..., tone, users, antennas) = ({expected}), but got "
            f"{h.shape}. Only a plan with subcarriers or tone_group fits another number of tones"
        )
    return h


def check_judged_noise(
    noise: Any, shape: tuple[int, ...], plan: Any, dtype: Any = np.float64
) -> Any:
    """It may be anything on a tone that has no beam for its handset."""
    receive = shape[-2] // plan.served.shape[-1]
    noise = for_each_row(noise, shape[-2], receive)
    try:
        return check_noise(noise, shape, True, dtype)
    except ValueError:
        w, group = checks.concrete(plan.w), checks.concrete(plan.group)
        if w is None:
            return check_noise(noise, shape, None, dtype)
        sent = np.asarray(w.any(-2))[..., ::receive].repeat(receive, -1)
        if group is not None:
            group = group[..., nearest_tones(shape[-3], group.shape[-1]), None]
            sent = np.take_along_axis(sent, group, -2) & (group >= 0)
        return check_noise(noise, shape, sent, dtype)


def nearest_tones(judged: int, planned: int) -> np.ndarray:
    """For each tone of one grid, the last at or below it of another over the same band."""
    return (np.arange(judged) * planned // judged).astype(np.int32)


def code_block_shares(tones: int, blocks: int, symbols: int) -> np.ndarray:
    """`(block, tone)`: each one's share on each tone. They fill one symbol after another."""
    edges = np.linspace(0, symbols, blocks + 1)[:, None]
    filled = edges // 1 + np.clip(edges % 1 * tones - np.arange(tones), 0, 1)
    return np.diff(filled, axis=0) * blocks / (symbols * tones)


def sampled_pairs(tones: int) -> np.ndarray:
    """The lower tone of some neighbours, from end to end of the band."""
    return np.unique(np.linspace(0, tones - 2, min(SAMPLED_TONES, tones - 1)).astype(np.int32))

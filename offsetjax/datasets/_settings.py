"""The design's options, checked before any work. Messages name the command's flags."""

import math
import statistics
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from offsetjax._problem import checks
from offsetjax._problem.band import MOST_RECEIVE_ANTENNAS, MOST_SUBCARRIERS
from offsetjax._problem.forecast import MOST_AHEAD
from offsetjax._problem.options import (
    DIRECTIONS,
    ERROR_AWARE,
    FIXED_DIRECTIONS,
    LOADINGS,
    OBJECTIVES,
    OUTAGE_MODELS,
    RATE_OBJECTIVES,
    WHITE_DIRECTIONS,
    check_option,
    check_separable,
    chosen_outage_model,
    entries_held,
)

DEFAULT_SINR_DB = 6.0
DEFAULT_OUTAGE = 0.01
DEFAULT_DIRECTIONS = "constant_offset"
DEFAULT_LOADING = "full"
DEFAULT_OBJECTIVE = "fair"
DEFAULT_RATE_OBJECTIVE = "sum"
DEFAULT_BLOCK_ERROR, DEFAULT_MCS_TABLE = 0.1, 2

_CHOICES = {
    "directions": DIRECTIONS,
    "loading": LOADINGS,
    "outage_model": OUTAGE_MODELS,
    "objective": OBJECTIVES,
}
_MARGIN_OPTIONS = ("outage", "offset", "outage_model")
_BUDGET_OPTIONS = ("min_offset", "max_offset", "max_outage", "objective")
_TARGET_OPTIONS = ("sinr_db", "sinr_db_variable", "offset", "outage_model", "directions", "loading")
_REPLAY_OPTIONS = ("delay", "history")
_BAND_OPTIONS = ("band_subcarriers", "max_layers")
_MANY_USERS = 128
# A band is held whole, and choosing its users takes time in their square.
_MOST_BAND_ENTRIES, _MOST_CANDIDATES = 2**25, 1024
_PERFECT = {"error_variance": 0, "error_nmse_db": -math.inf}
_IN_DBM = {"noise_dbm": "noise_power", "total_power_dbm": "total_power"}


def complete_settings(
    variables: Collection[str] = (), for_rate: bool = False, predict: bool = False, **options: Any
) -> dict[str, Any]:
    """The design's options, as plain floats and strings, without those left out.

    `variables` names the options, such as `noise_variable`, that take a value from the file.
    """
    settings = {name: value for name, value in options.items() if value is not None}
    allowed = _CHOICES | ({"objective": RATE_OBJECTIVES} if for_rate else {})
    for name, value in settings.items():
        if name in allowed:
            check_option(_flag(name), value, allowed[name])
        elif name in (*_REPLAY_OPTIONS, *_BAND_OPTIONS, "group_tones", "antenna_group"):
            settings[name] = checks.check_count(_flag(name), value)
        elif name == "antenna_power" and np.ndim(value) == 1:
            settings[name] = [_number(name, each) for each in value]
        else:
            settings[name] = _number(name, value)
    settings |= {"predict": True} if predict else {}
    given = settings | dict.fromkeys(variables, True)
    if not is_replay(settings) and (stray := _flags_among(settings, (*_REPLAY_OPTIONS, "predict"))):
        raise ValueError(f"--delay is needed for {stray}")
    if "group_tones" in settings and not (is_replay(settings) or is_band(settings)):
        raise ValueError("--delay is needed for --group-tones, or else --block-error")
    if not is_band(settings) and (stray := _flags_among(settings, _BAND_OPTIONS)):
        raise ValueError(f"--block-error is needed for {stray}")
    _exactly_one(given, "noise_power", "noise_dbm", "noise_variable")
    errors = ("error_variance", "error_nmse_db")
    _exactly_one(given, *errors, *(f"{name}_variable" for name in errors), "delay")
    for pair in (("total_power", "total_power_dbm"), ("sinr_db", "sinr_db_variable")):
        if all(name in given for name in pair):
            _exactly_one(given, *pair)
    settings |= {
        linear: _watts(name, settings[name]) for name, linear in _IN_DBM.items() if name in settings
    }
    if "antenna_group" in settings and "antenna_power" not in settings:
        raise ValueError("--antenna-power is needed for --antenna-group")
    defaults: dict[str, Any] = {"directions": DEFAULT_DIRECTIONS, "loading": DEFAULT_LOADING}
    if is_replay(settings):
        defaults["directions"] = ERROR_AWARE
        settings.setdefault("group_tones", 1)
        if settings.get("directions") in WHITE_DIRECTIONS:
            raise ValueError(
                f"--directions {settings['directions']} needs a white error, and --delay learns "
                "one that is not"
            )
    if is_band(settings):
        return _complete_band(settings, variables, for_rate)
    if for_rate:
        return _complete_rate(settings, variables)
    if "sinr_db_variable" not in variables:
        defaults["sinr_db"] = DEFAULT_SINR_DB
    complete = _complete_budget if has_budget(settings) else _complete_margin
    return complete(defaults | settings)


def has_budget(settings: dict[str, Any]) -> bool:
    """Whether these are settings for one of the two designs under a budget."""
    return "total_power" in settings or "antenna_power" in settings


def is_for_rate(settings: dict[str, Any]) -> bool:
    return "for_rate" in settings


def is_band(settings: dict[str, Any]) -> bool:
    return "block_error" in settings


def has_cost_share(settings: dict[str, Any]) -> bool:
    return has_budget(settings) and not is_for_rate(settings) and not is_band(settings)


def is_replay(settings: dict[str, Any]) -> bool:
    return "delay" in settings


def is_predicting(settings: dict[str, Any]) -> bool:
    return "predict" in settings


def may_predict(settings: dict[str, Any]) -> bool:
    """Whether a replay went without the forecast that it could have had."""
    return not is_predicting(settings) and settings["delay"] <= MOST_AHEAD


def is_exact(settings: dict[str, Any]) -> bool:
    """Whether the powers are loaded for the true outage."""
    return (
        settings.get("outage_model") == "exact" or "max_outage" in settings or is_for_rate(settings)
    )


def entries_at_once(settings: dict[str, Any], users: int, antennas: int) -> int:
    """For each realization. A GPU designs a whole chunk at once, so this bounds a chunk."""
    if is_band(settings):
        return users * max(users, antennas)  # for each tone
    if is_replay(settings) or is_for_rate(settings):
        return users * max(antennas, users**2)
    return max(users * antennas, entries_held(settings["directions"], users))


def is_perfect(link: dict[str, Any]) -> Any:
    """Without an error the target is met with equality, and rounding would decide the outage."""
    for name, value in _PERFECT.items():
        if name in link:
            return link[name] == value
    return False


def asked_outage(settings: dict[str, Any]) -> float | None:
    return settings.get("outage", settings.get("max_outage"))


def in_watts(settings: dict[str, Any]) -> bool:
    return any(name in settings for name in _IN_DBM)


def choices(settings: dict[str, Any]) -> dict[str, Any]:
    """The design's arguments that select a program."""
    return {name: value for name, value in settings.items() if name in (*_CHOICES, "antenna_group")}


def band_choices(settings: dict[str, Any]) -> dict[str, Any]:
    """The same for `precode_band`."""
    return choices(settings) | {
        "receive_antennas": handset_rows(settings),
        "tone_group": settings.get("group_tones", 1),
        "subcarriers": settings.get("band_subcarriers"),
        "max_layers": settings.get("max_layers"),
    }


def handset_rows(settings: dict[str, Any]) -> int:
    """How many of the K rows share one block."""
    return 1 if "layers" in settings else int(settings.get("receive_antennas", 1))


def numbers(settings: dict[str, Any]) -> dict[str, Any]:
    """The design's arguments that may be traced."""
    return {name: value for name, value in settings.items() if name in checks.RANGES}


def portable(value: Any) -> Any:
    """In JSON's types. JSON has no infinity, so that becomes text, which float() reads back."""
    if isinstance(value, dict):
        return {name: portable(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [portable(each) for each in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def from_portable(settings: dict[str, Any]) -> dict[str, Any]:
    """With numbers again for the settings that may be infinite."""
    names = ("error_nmse_db", "max_offset")
    return settings | {name: float(settings[name]) for name in names if name in settings}


def _watts(name: str, dbm: float) -> float:
    if not abs(dbm) <= 300:
        raise ValueError(f"{_flag(name)} must be between -300 and 300, but got {dbm}")
    return 10 ** ((dbm - 30) / 10)


def _complete_margin(settings: dict[str, Any]) -> dict[str, Any]:
    if stray := _flags_among(settings, _BUDGET_OPTIONS):
        raise ValueError(f"--total-power is needed for {stray}, or else --antenna-power")
    if "offset" not in settings:
        settings.setdefault("outage", DEFAULT_OUTAGE)
    _exactly_one(settings, "outage", "offset")
    if settings["directions"] == "optimal" and settings["loading"] != "full":
        raise ValueError("--directions optimal is optimal for --loading full, and needs it")
    return settings | {"outage_model": _outage_model(settings)}


def _outage_model(settings: dict[str, Any]) -> str:
    if settings.get("outage_model") == "exact" and "offset" in settings:
        raise ValueError("--outage-model exact meets an outage, so give --outage and not --offset")
    return chosen_outage_model(
        settings.get("outage_model"), settings.get("offset"), settings["loading"]
    )


def _with_least_margin(settings: dict[str, Any]) -> dict[str, Any]:
    """Under a budget, an outage or an offset is what each served user gets at the least."""
    limits = ("outage", "offset", "max_outage", "min_offset")
    if sum(name in settings for name in limits) > 1:
        raise ValueError(f"{_flags_among(settings, limits)} set the same limit; give one of them")
    if "outage_model" in settings and not settings.keys() & {"outage", "offset"}:
        raise ValueError("with a budget, --outage is needed for --outage-model")
    model = _outage_model(settings)
    rest = {name: x for name, x in settings.items() if name not in _MARGIN_OPTIONS}
    for name in settings.keys() & {"outage", "offset"}:
        _check_range(name, settings[name], np.float64)
    if "offset" in settings:
        return rest | {"min_offset": settings["offset"]}
    if "outage" not in settings:
        return rest
    outage = settings["outage"]
    if model == "exact":
        return rest | {"max_outage": outage}
    gaussian = abs(statistics.NormalDist().inv_cdf(outage))
    return rest | {"min_offset": math.sqrt(1 / outage - 1) if model == "cantelli" else gaussian}


def _complete_budget(settings: dict[str, Any]) -> dict[str, Any]:
    budget = "--total-power" if "total_power" in settings else "--antenna-power"
    if settings["directions"] in WHITE_DIRECTIONS:
        raise ValueError(
            f"--directions {settings['directions']} is not supported with {budget}, which "
            f"works with {', '.join((*FIXED_DIRECTIONS, ERROR_AWARE))}"
        )
    return {"objective": DEFAULT_OBJECTIVE} | _with_least_margin(settings)


def _complete_rate(settings: dict[str, Any], variables: Collection[str]) -> dict[str, Any]:
    if not has_budget(settings):
        raise ValueError("--for-rate spends a budget: give --total-power, --antenna-power or both")
    if settings.get("loading") == DEFAULT_LOADING:
        del settings["loading"]
    given = settings | dict.fromkeys(variables)
    if stray := _flags_among(given, (*_TARGET_OPTIONS, "min_offset", "max_offset", "max_outage")):
        raise ValueError(
            f"--for-rate conflicts with {stray}: it chooses the beams, and finds the SINR that "
            "each user misses with the probability --outage"
        )
    defaults = {"for_rate": True, "outage": DEFAULT_OUTAGE, "objective": DEFAULT_RATE_OBJECTIVE}
    return defaults | settings


def _complete_band(
    settings: dict[str, Any], variables: Collection[str], for_rate: bool
) -> dict[str, Any]:
    if not has_budget(settings):
        raise ValueError(
            "--block-error and --mcs-table spend a budget: give --total-power, "
            "--antenna-power or both"
        )
    if settings.get("loading") == DEFAULT_LOADING:
        del settings["loading"]
    given = settings | dict.fromkeys(variables) | ({"for_rate": True} if for_rate else {})
    others = (*_TARGET_OPTIONS, "outage", *_BUDGET_OPTIONS, "for_rate")
    if stray := _flags_among(given, others):
        raise ValueError(
            f"--block-error and --mcs-table conflict with {stray}: they choose the users, the "
            "beams of each tone, and the MCS of each user's block"
        )
    return settings


def check_band(settings: dict[str, Any], channels: Any) -> None:
    """Its tones are the channels' last batch axis."""
    if "frequency" not in channels.batch_names:
        raise ValueError(
            "--block-error and --mcs-table need a frequency axis, and the channels have none. Name "
            "it in --axes, such as --axes batch,frequency,user,antenna"
        )
    tones, users, antennas = channels.shape[-3:]
    if users > _MOST_CANDIDATES or tones * users * max(users, antennas) > _MOST_BAND_ENTRIES:
        raise ValueError(
            f"a band takes at most {_MOST_CANDIDATES} users and {_MOST_BAND_ENTRIES} entries, but "
            f"has {tones} tones, {users} users and {antennas} antennas. Check --axes, or take "
            "fewer with --users"
        )
    if channels.handset_rows > MOST_RECEIVE_ANTENNAS:
        raise ValueError(
            f"a band takes at most {MOST_RECEIVE_ANTENNAS} antennas on a handset, but the receive "
            f"axis has {channels.handset_rows}. Check --axes"
        )
    if not tones <= settings.get("band_subcarriers", tones) <= max(MOST_SUBCARRIERS, tones):
        raise ValueError(
            f"--band-subcarriers must be from the {tones} tones, which are samples of them, to "
            f"{MOST_SUBCARRIERS}; got {settings['band_subcarriers']}. A resource block has 12"
        )


def check_settings(settings: dict[str, Any], shape: tuple[int, ...], dtype: np.dtype) -> None:
    """The checks that depend on the channels' shape and precision."""
    if "antenna_power" in settings:
        _check_groups(settings, shape[-1])
    for name, value in numbers(settings).items():
        _check_range(name, value, np.finfo(dtype).dtype)
    if has_budget(settings):
        least, most = settings.get("min_offset", 0), settings.get("max_offset", np.inf)
        if least > most:
            raise ValueError(
                f"the least offset must not exceed --max-offset, but got {least:g} and {most:g}"
            )
        # Rescheduling copes with more users than antennas.
        return
    try:
        check_separable(settings["directions"], shape)
    except ValueError:
        raise ValueError(
            f"--directions {settings['directions']} needs no more users than antennas, but got "
            f"{shape[-2]} users and {shape[-1]} antennas. The axes may be swapped: check --axes, "
            "or take fewer with --users"
        ) from None


def _check_range(name: str, value: Any, real: Any) -> None:
    try:
        checks.check_values({name: value}, np.shape(value), dtype=real)
    except ValueError as error:
        cause = str(error).replace(name, _flag(name), 1)
        raise ValueError(cause.replace("complex128", "--precision double")) from None


def _check_groups(settings: dict[str, Any], antennas: int) -> None:
    limits, group = settings["antenna_power"], settings.get("antenna_group", 1)
    if antennas % group:
        raise ValueError(f"--antenna-group must divide the {antennas} antennas, but got {group}")
    if np.size(limits) not in (1, antennas // group):
        what = "antennas" if group == 1 else f"groups of {group} antennas"
        raise ValueError(
            f"--antenna-power takes one limit, or one for each of the {antennas // group} {what}, "
            f"but got {np.size(limits)}"
        )
    if not np.any(limits):
        raise ValueError("--antenna-power is 0 throughout, which switches every antenna off")


def warn_if_slow(settings: dict[str, Any], shape: tuple[int, ...]) -> None:
    directions, users = settings.get("directions", DEFAULT_DIRECTIONS), shape[-2]
    if users > _MANY_USERS and entries_held(directions, users) > users**2:
        warnings.warn(
            f"--directions {directions} takes time in the fourth power of the users, and with "
            f"{users} it can be minutes to hours for each realization; the default takes the cube",
            stacklevel=3,
        )


def _exactly_one(settings: dict[str, Any], *names: str) -> None:
    checks.exactly_one(**{_flag(name): settings.get(name) for name in names})


def _flags_among(settings: dict[str, Any], names: tuple[str, ...]) -> str:
    return " and ".join(_flag(name) for name in names if name in settings)


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        got = checks.brief(value)
        raise ValueError(f"{_flag(name)} must be one real number; got {got}") from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")

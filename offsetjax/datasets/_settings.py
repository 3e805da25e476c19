"""The design's options, checked before any work. Messages name the command's flags."""

from typing import Any

import numpy as np

from offsetjax import _arguments

DEFAULT_SINR_DB = 6.0
DEFAULT_OUTAGE = 0.01
DEFAULT_DIRECTIONS = "constant_offset"
DEFAULT_LOADING = "full"
DEFAULT_OUTAGE_MODEL = "gaussian"
DEFAULT_OBJECTIVE = "fair"

_CHOICES = {
    "directions": _arguments.DIRECTIONS,
    "loading": _arguments.LOADINGS,
    "outage_model": _arguments.OUTAGE_MODELS,
    "objective": _arguments.OBJECTIVES,
}
_MARGIN_OPTIONS = ("outage", "offset", "outage_model")
_BUDGET_OPTIONS = ("min_offset", "max_offset", "objective")


def complete_settings(**options: Any) -> dict[str, Any]:
    """Keyword arguments for the design, as plain floats and strings, without those left out."""
    settings = {name: value for name, value in options.items() if value is not None}
    for name, value in settings.items():
        if name in _CHOICES:
            _arguments.check_option(_flag(name), value, _CHOICES[name])
        else:
            settings[name] = _number(name, value)
    _exactly_one(settings, "error_variance", "error_nmse_db")
    defaults = {
        "directions": DEFAULT_DIRECTIONS,
        "loading": DEFAULT_LOADING,
        "sinr_db": DEFAULT_SINR_DB,
    }
    complete = _complete_budget if has_budget(settings) else _complete_margin
    return complete(defaults | settings)


def has_budget(settings: dict[str, Any]) -> bool:
    """Whether these are settings for `precode_within_budget` rather than `precode`."""
    return "total_power" in settings


def _complete_margin(settings: dict[str, Any]) -> dict[str, Any]:
    if stray := _flags_among(settings, _BUDGET_OPTIONS):
        raise ValueError(f"--total-power is needed for {stray}")
    if "offset" not in settings:
        settings.setdefault("outage", DEFAULT_OUTAGE)
    _exactly_one(settings, "outage", "offset")
    if settings.get("outage_model") == "exact" and "offset" in settings:
        raise ValueError("--outage-model exact meets an outage, so give --outage and not --offset")
    if settings["directions"] == "optimal" and settings["loading"] != "full":
        raise ValueError("--directions optimal is optimal for --loading full, and needs it")
    return {"outage_model": DEFAULT_OUTAGE_MODEL} | settings


def _complete_budget(settings: dict[str, Any]) -> dict[str, Any]:
    if stray := _flags_among(settings, _MARGIN_OPTIONS):
        raise ValueError(
            f"--total-power conflicts with {stray}: a budget finds the largest offset that it "
            "can pay for. Bound that with --min-offset and --max-offset"
        )
    if settings["directions"] not in _arguments.FIXED_DIRECTIONS:
        raise ValueError(
            f"--directions {settings['directions']} is not supported with --total-power, which "
            f"works with {', '.join(_arguments.FIXED_DIRECTIONS)}"
        )
    return {"objective": DEFAULT_OBJECTIVE} | settings


def check_settings(settings: dict[str, Any], shape: tuple[int, ...], dtype: np.dtype) -> None:
    """The checks that depend on the channels' shape and precision."""
    for name, value in settings.items():
        if name in _CHOICES:
            continue
        try:
            _arguments.check_values({name: value}, (), dtype=np.finfo(dtype).dtype)
        except ValueError as error:
            cause = str(error).replace(name, _flag(name), 1)
            raise ValueError(cause.replace("complex128", "--precision double")) from None
    if has_budget(settings):
        least, most = settings.get("min_offset", 0), settings.get("max_offset", np.inf)
        if least > most:
            raise ValueError(
                f"--min-offset must not exceed --max-offset, but got {least:g} and {most:g}"
            )
        # Rescheduling copes with more users than antennas.
        return
    try:
        _arguments.check_separable(settings["directions"], shape)
    except ValueError:
        raise ValueError(
            f"--directions {settings['directions']} needs no more users than antennas, but got "
            f"{shape[-2]} users and {shape[-1]} antennas. The axes may be swapped: check --axes, "
            "or take fewer with --users"
        ) from None


def _exactly_one(settings: dict[str, Any], *names: str) -> None:
    _arguments.exactly_one(**{_flag(name): settings.get(name) for name in names})


def _flags_among(settings: dict[str, Any], names: tuple[str, ...]) -> str:
    return " and ".join(_flag(name) for name in names if name in settings)


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{_flag(name)} must be one real number; got {value!r}") from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")

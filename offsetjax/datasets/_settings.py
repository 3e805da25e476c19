"""The design's options, checked before any work. Messages name the command's flags."""

from typing import Any

import numpy as np

from offsetjax import _arguments

DEFAULT_SINR_DB = 6.0
DEFAULT_OUTAGE = 0.01
DEFAULT_DIRECTIONS = "constant_offset"
DEFAULT_LOADING = "full"
DEFAULT_OUTAGE_MODEL = "gaussian"

_CHOICES = {
    "directions": _arguments.DIRECTIONS,
    "loading": _arguments.LOADINGS,
    "outage_model": _arguments.OUTAGE_MODELS,
}
_ALTERNATIVES = (("error_variance", "error_nmse_db"), ("outage", "offset"))


def complete_settings(**options: Any) -> dict[str, Any]:
    """Keyword arguments for `precode`, as plain floats and strings, without those left out."""
    if options["outage"] is None and options["offset"] is None:
        options["outage"] = DEFAULT_OUTAGE
    for names in _ALTERNATIVES:
        _arguments.exactly_one(**{_flag(name): options[name] for name in names})
    for name, allowed in _CHOICES.items():
        _arguments.check_option(_flag(name), options[name], allowed)
    return {
        name: value if name in _CHOICES else _number(name, value)
        for name, value in options.items()
        if value is not None
    }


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
    try:
        _arguments.check_separable(settings["directions"], shape)
    except ValueError:
        raise ValueError(
            f"--directions {settings['directions']} needs no more users than antennas, but got "
            f"{shape[-2]} users and {shape[-1]} antennas. The axes may be swapped: check --axes, "
            "or take fewer with --users"
        ) from None


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{_flag(name)} must be one real number; got {value!r}") from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")

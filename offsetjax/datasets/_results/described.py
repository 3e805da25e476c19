"""A run's settings in words, for the head of its summary."""

from typing import Any

import numpy as np

from offsetjax.datasets._settings import (
    handset_rows,
    has_budget,
    in_watts,
    is_band,
    is_for_rate,
    is_predicting,
)

_LIMITS = (
    "total_power",
    "antenna_power",
    "antenna_group",
    "min_offset",
    "max_offset",
    "max_outage",
)
_ERRORS = {
    "forecast_error": "forecast",
    "sounding_error": "last sounding",
    "stated_error": "designed for",
}


def reading(settings: dict[str, Any]) -> str:
    text = settings["input"]
    if settings["variable"]:
        text += f", variable {settings['variable']},"
    pairs = zip(settings["axes"], settings["input_shape"], strict=True)
    text += f" as ({', '.join(f'{name} {size}' for name, size in pairs)})"
    for name, part in (("imag_variable", "imaginary part"), ("phase_variable", "phase")):
        if name in settings:
            text += f", with {part} {settings[name]}"
    if settings["axes_assumed"]:
        text += "; --axes changes this"
    return text


def replay(settings: dict[str, Any]) -> str:
    history, delay, group = (settings[name] for name in ("history", "delay", "group_tones"))
    first, last = history - delay - settings["learnt_pairs"], history - 2 + settings["shape"][-4]
    learnt = f"error learnt from soundings {first} to {history - 1}"
    if is_predicting(settings):
        learnt = f"forecast learnt from sounding {first} on"
    return f"{learnt}; beams from soundings {history - 1} to {last}, each tested {delay} later" + (
        f", for {group} tones at once" if group > 1 and not is_band(settings) else ""
    )


def errors(medians: dict[str, float]) -> str:
    named = (f"{_ERRORS[name]} {decibels(medians[name])}" for name in _ERRORS if name in medians)
    return f"{', '.join(named)} (medians, relative to the channel)"


def decibels(ratio: float) -> str:
    return f"{10 * np.log10(ratio):.1f} dB" if ratio else "none"


def design(settings: dict[str, Any]) -> str:
    if has_budget(settings):
        names = [name for name in _LIMITS if name in settings]
        limits = ", ".join(_limit(settings, name) for name in names)
        if is_band(settings):
            name = settings["mcs_table"]
            table = "a table of your own" if name == "own" else f"NR's MCS table {name}"
            return (
                f"a block for each user, block error {settings['block_error']:g}, {table}, {limits}"
            )
        margin = f"{limits}, {settings['objective']} objective"
        if is_for_rate(settings):
            return f"for rate at outage {settings['outage']:g}, {margin}"
    elif "offset" in settings:
        margin = f"offset {settings['offset']:g}"
    else:
        margin = f"outage {settings['outage']:g} ({settings['outage_model']})"
    loading = settings["loading"]
    target = f"{settings['sinr_db']:g} dB" if "sinr_db" in settings else "from the file"
    return f"SINR {target}, {margin}, {settings['directions']} directions, {loading} loading"


def layers(settings: dict[str, Any]) -> str:
    count, receive = settings["layers"], settings["receive_antennas"]
    return (
        f"{settings['shape'][-2] // count} x {count} (handsets x layers), combined from {receive} "
        "antennas each; every layer counts as a user"
    )


def band(settings: dict[str, Any]) -> str:
    """What differs from one antenna on each handset, and beams for each tone."""
    receive, parts = handset_rows(settings), []
    if receive > 1:
        parts.append(f"{settings['shape'][-2] // receive} handsets of {receive} antennas")
    if settings.get("group_tones", 1) > 1:
        parts.append(f"one precoder for {settings['group_tones']} tones")
    if "band_subcarriers" in settings:
        parts.append(f"transport blocks on {settings['band_subcarriers']} subcarriers")
    if "max_layers" in settings:
        parts.append(f"at most {settings['max_layers']} layers")
    return ", ".join(parts)


def _limit(settings: dict[str, Any], name: str) -> str:
    least, most = np.min(settings[name]), np.max(settings[name])
    unit = " W" if name.endswith("power") and in_watts(settings) else ""
    return f"{name.replace('_', ' ')} {least:g}{f' to {most:g}' * bool(most > least)}{unit}"

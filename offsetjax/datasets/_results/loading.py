"""A result read back: checked, and the same whichever form it was written in."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._results.forms import Stored, open_stored
from offsetjax.datasets._results.layout import ERRORS, FORMAT_VERSION, batch_of, blocks_judged
from offsetjax.datasets._settings import (
    from_portable,
    handset_rows,
    has_cost_share,
    is_band,
    is_for_rate,
    is_predicting,
    is_replay,
)

_ALWAYS = ("power", "served", "status", "empty", "true_outage", "true_outage_index")
_EXACT_TYPES = {"served": bool, "empty": bool}


def load_result(path: str | os.PathLike[str], weights: bool = True) -> dict[str, Any]:
    """Read a `.npz`, `.mat`, `.h5` or `.zarr` result into memory. Nothing is unpickled.

    Args:
        path: An output of `precode_file`. Its form is told by content.
        weights: Whether to read `w`, which is as large as the channels.

    Returns:
        The stored arrays by name, with the same shapes and dtypes from every form; `settings`
        as a dict; `package_version`; and `format_version`. There is no `w` if `weights` is false
        or the run left it out.

    Raises:
        ValueError: The file is no result, is damaged or unfinished, or has a newer format.
        OSError: It could not be read.
    """
    path = Path(path)
    with open_stored(path) as stored:
        version = _format_version(path, stored)
        if "complete" in stored.names and not stored.read("complete").all():
            raise ValueError(
                f"{path} is an unfinished run: repeat its offsetjax precode command with --resume "
                "(after --shard, once every shard has ended)"
            )
        _require(path, stored, ("settings", "package_version", *_ALWAYS))
        settings = _settings(path, stored)
        _require(path, stored, _implied(settings))
        result: dict[str, Any] = {
            name: _array(path, stored, name, shape)
            for name, shape in shapes_of(settings, stored.read("true_outage_index").size).items()
            if name in stored.names and (weights or name != "w")
        }
        package = str(stored.read("package_version").item())
    return result | {"settings": settings, "package_version": package, "format_version": version}


def _format_version(path: Path, stored: Stored) -> int:
    if "format_version" not in stored.names:
        if "power" in stored.names and "status" in stored.names:
            _require(path, stored, ("format_version",))
        raise ValueError(
            f"{path} is not a result of offsetjax precode. If it holds channels, "
            "start with offsetjax inspect"
        )
    version = stored.read("format_version")
    if version.size != 1 or version.dtype.kind not in "iuf" or not version.item() >= 1:
        raise ValueError(f"{path} is not a result of offsetjax precode: format_version is invalid")
    if version.item() > FORMAT_VERSION:
        raise ValueError(
            f"{path} has result format {version.item():g}, but this offsetjax reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    return int(version.item())


def _require(path: Path, stored: Stored, names: tuple[str, ...]) -> None:
    if missing := [name for name in names if name not in stored.names]:
        raise ValueError(
            f"{path} is not a result, or not a whole one: it lacks {', '.join(missing)}"
        )


def _settings(path: Path, stored: Stored) -> dict[str, Any]:
    text = stored.read("settings")
    try:
        settings = json.loads(text.item())
        shape = settings["shape"]
        sizes = (
            *shape,
            *(settings.get(x, 1) for x in ("layers", "receive_antennas", "group_tones")),
        )
        if len(shape) < 2 + is_band(settings) or not all(
            isinstance(size, int) and size > 0 for size in sizes
        ):
            raise ValueError(shape)
        return from_portable(settings)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged: its settings cannot be read") from None


def _implied(settings: dict[str, Any]) -> tuple[str, ...]:
    """The optional arrays that a run with these settings writes."""
    written = {
        "w": settings.get("weights"),
        "offset": not is_band(settings),
        **dict.fromkeys(("mcs", "rate", "block_margin"), is_band(settings)),
        "cost_share": has_cost_share(settings),
        "sinr": is_for_rate(settings),
        "combiners": "layers" in settings,
        "gap": settings.get("directions") == "optimal",
        "seen_margin": is_replay(settings) and not is_band(settings),
        **dict.fromkeys(ERRORS, is_predicting(settings)),
        "user_index": settings.get("users_per_drop"),
    }
    return tuple(name for name, wanted in written.items() if wanted)


def shapes_of(settings: dict[str, Any], sampled: int) -> dict[str, tuple[int, ...]]:
    (*by_tone, rows, antennas), batch = settings["shape"], batch_of(settings)
    layers, users, by_group = settings.get("layers", 1), rows // handset_rows(settings), by_tone
    if is_band(settings):
        by_group = [*batch, -(-by_tone[-1] // settings.get("group_tones", 1))]
    per_user = ("power", "offset", "served", "sinr", "mcs", "rate", "layers", "bits")
    return {
        "w": (*by_group, antennas, rows),
        "block_margin": (*batch, blocks_judged(settings), users),
        "combiners": (*by_tone, users // layers, layers, settings.get("receive_antennas", 1)),
        **dict.fromkeys((*per_user, "cost_share", "user_index"), (*batch, users)),
        **dict.fromkeys(ERRORS, (*batch, rows)),
        **dict.fromkeys(("status", "empty", "gap"), tuple(batch)),
        "seen_margin": (*batch, settings.get("group_tones", 1), users),
        "true_outage": (sampled, users),
        "true_outage_index": (sampled,),
    }


def _array(path: Path, stored: Stored, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = stored.read(name)
    # MATLAB drops trailing axes of size 1, and adds some to a scalar or a vector.
    alike = array.squeeze().shape == tuple(size for size in shape if size != 1)
    if stored.matlab and (alike or (array.size == 0 and 0 in shape)):
        array = array.reshape(shape)
    if array.shape != shape or array.dtype.kind not in "biufc":
        raise ValueError(
            f"{path} is damaged: {name} is {array.dtype} of shape {array.shape}, "
            f"but the settings call for numbers of shape {shape}"
        )
    return np.asarray(array, _EXACT_TYPES.get(name, array.dtype.newbyteorder("=")), order="C")

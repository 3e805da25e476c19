"""How a dataset was read, as a result's settings keep it."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from offsetjax.datasets._reading.gaps import skipped_antennas
from offsetjax.datasets._reading.options import Reading
from offsetjax.datasets._reading.source import Source


def record_reading(reading: Reading, source: Source, chosen: Sequence[int]) -> dict[str, Any]:
    stored = source.channels
    variable = stored.parts[0].variables[0]
    paired = len(stored.parts[0].variables) == 2 or "complex" in stored.axes.names
    number_type = variable.number_type
    if paired or variable.is_complex:
        number_type = np.result_type(number_type, np.complex64)
    users: Any = chosen
    if isinstance(chosen, range) and reading.users_per_drop is not None:
        users = {"start": chosen.start, "stop": chosen.stop, "step": chosen.step}
    record: dict[str, Any] = {
        "input": os.path.basename(os.path.abspath(reading.path)),
        "input_shape": list(source.axes.shape),
        "input_dtype": number_type.name,
        "variable": variable.name,
        "axes": list(source.axes.names),
        "axes_assumed": reading.axes is None and reading.layout is None,
        "conjugate": bool(reading.conjugate),
        "users": users if isinstance(users, dict) else list(users),
    }
    if reading.users_per_drop is not None:
        record |= {"users_per_drop": int(reading.users_per_drop), "seed": int(reading.seed or 0)}
    if reading.layers is not None:
        record["layers"] = int(reading.layers)
    if "receive" in source.axes.names:
        record["receive_antennas"] = source.axes.count("receive")
    if reading.delays is not None:
        tones = {
            "subcarriers": int(reading.subcarriers or 0),
            "spacing": float(reading.spacing or 0),
        }
        record |= {"delays": reading.delays, **tones}
    if reading.phase_degrees:
        record["phase_degrees"] = True
    if skipped := skipped_antennas(reading.skip_antennas, source.axes.count("antenna")):
        record["skip_antennas"] = skipped
    fields = dataclasses.asdict(reading).items()
    return record | {
        name: value
        for name, value in fields
        if value is not None and (name == "layout" or name.endswith("_variable"))
    }

"""Robust massive-MIMO downlink precoding in JAX."""

from offsetjax import channels, directions
from offsetjax._api.precode import precode
from offsetjax._api.precode_within_budget import precode_within_budget
from offsetjax._engine.judging import outage_probability, simulate_outage, sinr
from offsetjax._engine.refinement import refine
from offsetjax._result import Precoder, Status

__version__ = "0.1.0"

__all__ = [
    "Precoder",
    "Status",
    "channels",
    "directions",
    "outage_probability",
    "precode",
    "precode_within_budget",
    "refine",
    "simulate_outage",
    "sinr",
]

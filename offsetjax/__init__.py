"""Robust massive-MIMO downlink precoding in JAX."""

from offsetjax import channels, directions
from offsetjax._api.assured_sinr import assured_sinr
from offsetjax._api.layers import layers
from offsetjax._api.learn_error import learn_error
from offsetjax._api.outage_probability import outage_probability
from offsetjax._api.precode import precode
from offsetjax._api.precode_for_rate import precode_for_rate
from offsetjax._api.precode_within_budget import precode_within_budget
from offsetjax._api.predict import Forecast, predict
from offsetjax._api.refine import refine
from offsetjax._api.simulate_outage import simulate_outage
from offsetjax._api.sinr import sinr
from offsetjax._result import Precoder, Status

__version__ = "0.1.0"

__all__ = [
    "Forecast",
    "Precoder",
    "Status",
    "assured_sinr",
    "channels",
    "directions",
    "layers",
    "learn_error",
    "outage_probability",
    "precode",
    "precode_for_rate",
    "precode_within_budget",
    "predict",
    "refine",
    "simulate_outage",
    "sinr",
]

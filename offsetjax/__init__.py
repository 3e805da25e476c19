"""Robust massive-MIMO downlink precoding in JAX."""

from offsetjax import channels, directions
from offsetjax._api.assured_sinr import assured_sinr
from offsetjax._api.block_margin import block_margin
from offsetjax._api.layers import layers
from offsetjax._api.learn_error import learn_error
from offsetjax._api.outage_probability import outage_probability
from offsetjax._api.precode import precode
from offsetjax._api.precode_band import precode_band
from offsetjax._api.precode_for_rate import precode_for_rate
from offsetjax._api.precode_within_budget import precode_within_budget
from offsetjax._api.predict import Forecast, predict
from offsetjax._api.refine import refine
from offsetjax._api.simulate_outage import simulate_outage
from offsetjax._api.sinr import sinr
from offsetjax._problem.mcs import McsTable
from offsetjax._result import BandPlan, Precoder, Status

__version__ = "0.1.0"

__all__ = [
    "BandPlan",
    "Forecast",
    "McsTable",
    "Precoder",
    "Status",
    "assured_sinr",
    "block_margin",
    "channels",
    "directions",
    "layers",
    "learn_error",
    "outage_probability",
    "precode",
    "precode_band",
    "precode_for_rate",
    "precode_within_budget",
    "predict",
    "refine",
    "simulate_outage",
    "sinr",
]

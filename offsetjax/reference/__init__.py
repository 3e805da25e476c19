"""The algorithms in float64 NumPy on dense antennas x antennas matrices.

Slow by design. It is here to be read and to check the engine, with which it shares argument
checks and the result type but no numerical code.
"""

from offsetjax.reference._api.assured_sinr import assured_sinr
from offsetjax.reference._api.block_margin import block_margin
from offsetjax.reference._api.layers import layers
from offsetjax.reference._api.learn_error import learn_error
from offsetjax.reference._api.outage_probability import outage_probability
from offsetjax.reference._api.precode import precode
from offsetjax.reference._api.precode_band import precode_band
from offsetjax.reference._api.precode_for_rate import precode_for_rate
from offsetjax.reference._api.precode_within_budget import precode_within_budget
from offsetjax.reference._api.predict import predict
from offsetjax.reference._api.refine import refine
from offsetjax.reference._api.sinr import sinr

__all__ = [
    "assured_sinr",
    "block_margin",
    "layers",
    "learn_error",
    "outage_probability",
    "precode",
    "precode_band",
    "precode_for_rate",
    "precode_within_budget",
    "predict",
    "refine",
    "sinr",
]

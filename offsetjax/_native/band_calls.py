"""The kernel's handlers for a band. They have no derivative of their own."""

import numpy as np
from jax import Array

from offsetjax._kernels.band.blocks import score, skewed_score
from offsetjax._kernels.band.plan import Plan
from offsetjax._kernels.band.scene import Band, Mcs, Measured
from offsetjax._kernels.band.survey import Survey
from offsetjax._native.calls import handler_call
from offsetjax._native.interface import (
    BandArguments,
    BandResults,
    BandSizes,
    SurveyArguments,
    SurveyResults,
)


def survey(kernel: str, h: Array, on: Array) -> Survey:
    """For one band, under one `vmap` that makes the batch."""
    numbers = h.shape[:2], np.finfo(h.dtype).dtype
    shapes = SurveyResults(numbers, numbers, (h.shape[:2], bool))
    found = handler_call("survey", kernel, list(shapes), mapped=True)(*SurveyArguments(h, on))
    return Survey(**SurveyResults(*found)._asdict())


def plan(kernel: str, band: Band, on: Array, factors: Array, mcs: Mcs) -> Plan:
    """Likewise, if its tones share the error's rows. `band.h` is yet to be `scaled`."""
    (tones, users, antennas), real = band.h.shape, band.weights.dtype
    nothing = np.zeros(0, real)
    rows = np.zeros((1, users, 0, antennas), band.h.dtype) if band.rows is None else band.rows
    fields = band._asdict() | mcs._asdict() | {"on": on, "factors": factors}
    fields |= dict(zip(Measured._fields, fields.pop("measured") or [nothing] * 2, strict=True))
    fields |= {"rows": rows, "limits": nothing if band.limits is None else band.limits}
    block_error = fields.pop("block_error")
    fields |= {"score": score(block_error), "skewed_score": skewed_score(block_error)}
    arguments = BandArguments(**fields, sample=band.sample().astype(np.int32), gap=mcs.gap)
    shapes = BandResults(
        ((tones, antennas, users), band.h.dtype), ((users,), real), ((users,), np.int32), ((), bool)
    )
    options = np.array(BandSizes(tones, users, antennas, rows.shape[2]), np.int32)
    found = handler_call("plan", kernel, list(shapes), mapped=True)(*arguments, options=options)
    return Plan(**BandResults(*found)._asdict())

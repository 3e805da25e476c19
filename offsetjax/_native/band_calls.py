"""The kernel's handlers for a band. They have no derivative of their own."""

import numpy as np
from jax import Array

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
from offsetjax._problem.band import Frame


def survey(kernel: str, h: Array, on: Array) -> Survey:
    """For one band, under one `vmap` that makes the batch."""
    numbers = h.shape[:2], np.finfo(h.dtype).dtype
    shapes = SurveyResults(numbers, numbers, (h.shape[:2], bool))
    found = handler_call("survey", kernel, list(shapes), mapped=True)(*SurveyArguments(h, on))
    return Survey(**SurveyResults(*found)._asdict())


def plan(kernel: str, band: Band, on: Array, factors: Array, mcs: Mcs, frame: Frame) -> Plan:
    """Likewise, if its tones share the error's rows. `band.h` is yet to be `scaled`."""
    (tones, _, handsets, receive, antennas), real = band.h.shape, band.scale.dtype
    fields = band._asdict() | band.handsets._asdict() | mcs._asdict()
    fields |= dict(zip(Measured._fields, fields["measured"] or [None] * 2, strict=True))
    fields |= {"on": on, "factors": factors, "gap": mcs.gap}
    arguments = BandArguments(
        *(np.zeros(0, real) if fields[x] is None else fields[x] for x in BandArguments._fields)
    )
    users, groups = handsets * receive, -(-tones // frame.tone_group)
    numbers, counts = ((handsets,), real), ((handsets,), np.int32)
    beams = (groups, antennas, users), band.h.dtype
    shapes = BandResults(beams, numbers, numbers, counts, counts, ((), bool))
    rank = 0 if band.rows is None else band.rows.shape[-2]
    framing = receive, frame.tone_group, frame.most_layers, frame.anchors
    options = np.array(BandSizes(tones, users, antennas, rank, *framing), np.int32)
    found = handler_call("plan", kernel, list(shapes), mapped=True)(*arguments, options=options)
    return Plan(**BandResults(*found)._asdict())

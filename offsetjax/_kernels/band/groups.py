"""The map from tones to the groups that share their beams, and the tones that stand for others."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from offsetjax._kernels.band.scene import Band
from offsetjax._problem.band import Frame
from offsetjax._problem.band_constants import SAMPLED_TONES


class Places(NamedTuple):
    """Where the tones that carry the blocks lie among all groups' points, in the band's order."""

    points: Array  # (tone,) of which the first `total` are meant
    total: Array


def sample(band: Band) -> Array:
    """Evenly spread among the groups that carry the blocks. A narrow band is its own sample."""
    if len(band.h) <= SAMPLED_TONES:
        return jnp.arange(len(band.h))
    count = jnp.cumsum(band.carried[:, 0])
    ranks = (2 * jnp.arange(SAMPLED_TONES) + 1) * count[-1] // (2 * SAMPLED_TONES)
    return jnp.minimum((count <= ranks[:, None]).sum(1), len(band.h) - 1)


def grouped(band: Band, frame: Frame) -> tuple[Band, Places | None]:
    """A group's points are its tones that carry something, and then the next such tone of the band.

    Its beams are sent up to that one. At the band's end, the tone before the group stands in.
    """
    if frame.is_by_tone:
        return band, None
    carried, size = band.carried[:, 0], frame.tone_group
    in_order, total = jnp.argsort(~carried), carried.sum()
    counts = jnp.pad(carried, (0, -len(carried) % size)).reshape(-1, size).sum(1)
    ends = jnp.cumsum(counts)
    starts = ends - counts
    beyond = jnp.where(ends < total, ends, jnp.maximum(starts - 1, 0))
    points = jnp.arange(size + (frame.subcarriers is not None))
    inside = points < counts[:, None]
    band = band.regrouped(
        in_order[jnp.where(inside, starts[:, None] + points, beyond[:, None])], inside
    )
    if frame.subcarriers is None:
        return band, None
    groups = in_order // size
    places = groups * size + jnp.arange(len(carried)) - starts[groups]
    return band, Places(jnp.minimum(places, len(counts) * size - 1), total)


def anchors(band: Band, frame: Frame) -> Array:
    """`(group, anchor, U, R, Nt)`: the channels that beams are made for, from end to end of each
    group."""
    if frame.anchors == 1:
        return band.h[:, :1]
    last, gaps = jnp.maximum(band.carried.sum(1, keepdims=True) - 1, 0), frame.anchors - 1
    points = (2 * np.arange(frame.anchors, dtype=np.int32) * last + gaps) // (2 * gaps)
    return band.h[jnp.arange(len(band.h))[:, None], points]

"""Channels as they are published, and what `inspect` and `precode` make of a file."""

import warnings

import numpy as np
from channel_files import options_of

from offsetjax.datasets import inspect_file
from offsetjax.datasets._inspecting.doubts import warn_if_doubtful
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading


def fading(*shape, seed=0):
    return (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]).astype("complex64")


def physical(order, *shape):
    """Users differ in gain by 8 dB, and the tones of each drift with its delay."""
    rng, sizes = np.random.default_rng(1), dict(zip(order, shape, strict=True))
    b, u, a, f = (sizes.get(name, 1) for name in "buaf")
    gain = 10 ** (rng.normal(0, 8, (b, u, 1, 1)) / 20)
    turns = np.exp(-0.2j * rng.random((b, u, 3, 1)) * np.arange(f))
    h = gain * fading(b, u, a, 3) @ turns
    return np.einsum(f"buaf->{order}", h).astype("complex64")


def doubts(path, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        notes = warn_if_doubtful(open_channels(Reading(path, **options)))
    assert [f"Doubtful: {each.message}." for each in caught] == notes
    return " ".join(notes)


def suggested(path):
    """The initials of the first reading's long axes. `precode` must not doubt that reading."""
    file, options = options_of(inspect_file(path).command)
    assert doubts(file, **options) == ""
    axes = open_channels(Reading(file, **options)).source.first.axes
    return "".join(name[0] for name, size in zip(axes.names, axes.shape, strict=True) if size > 1)


def is_listed(path, flags):
    inspection = inspect_file(path)
    return any(f" {flags} " in each for each in (inspection.command, *inspection.alternatives))


H = fading(300, 3, 16)
POSITIONS = fading(9000, 3).real

"""One small run that the tests of outputs, resuming and clusters share, to compile only once."""

import numpy as np
from support import gaussian

from offsetjax.datasets import load_result, precode_file
from offsetjax.datasets._flags import Flags
from offsetjax.datasets._settings.settings import asked_for

# A perfect estimate needs no outage program, which is slow to compile.
OPTIONS = {"noise_power": 0.5, "error_variance": 0.0, "chunk_size": 4}
FLAGS = ["--noise-power", "0.5", "--error-variance", "0", "--chunk-size", "4"]


def save_channels(folder, batch=(3, 7)):
    h = gaussian(np.random.default_rng(3), (*batch, 3, 8), np.complex64)
    h.reshape(-1, 3, 8)[1:2] = 0
    np.save(folder / "h.npy", h)
    return h


def run(folder, name, **options):
    return precode_file(folder / "h.npy", folder / name, **OPTIONS | options)


def assert_equals_plain_run(folder, name, **options):
    run(folder, "plain.npz", overwrite=True, **options)
    np.testing.assert_equal(load_result(folder / name), load_result(folder / "plain.npz"))


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def settings_of(**flags):
    return asked_for(Flags("h.npy", "out.npz", **flags))

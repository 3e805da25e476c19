"""From handsets as a file holds them to the layers that are precoded."""

import jax
import numpy as np

import offsetjax as oj
from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._results.layout import Arrays


def layered(channels: Channels, h: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows `(n, K, Nt)` and their combiners. Without layers, the channels as they are."""
    if (layers := channels.reading.layers) is None:
        return h, None
    with jax.enable_x64(h.dtype == np.complex128):
        found = oj.layers(h.reshape(*h.shape[:2], channels.receive_antennas, -1), layers)
    # A handset that is not finite gets zeros, but its NaN has to reach the status.
    finite = np.repeat(np.isfinite(h).all(-1, keepdims=True), layers, 1)
    return np.where(finite, found.rows, np.nan), np.asarray(found.combiners)


def combined(combiners: np.ndarray | None, tones: np.ndarray) -> np.ndarray:
    """`(n, tone, K, Nt)`. A handset's NaN reaches all of its layers, and so the status."""
    if combiners is None:
        return tones
    with np.errstate(all="ignore"):
        rows = combiners[:, None] @ tones.reshape(*tones.shape[:3], combiners.shape[-1], -1)
    rows[~np.isfinite(tones).all(-1)] = np.nan
    return rows.reshape(*tones.shape[:2], -1, rows.shape[-1])


def for_each_layer(channels: Channels, values: Arrays) -> Arrays:
    return {name: np.repeat(x, channels.reading.layers or 1, -1) for name, x in values.items()}


def nmse_of_layers(nmse_db: np.ndarray | float, h: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """An error that is stated relative to a handset has the same variance in each of its layers."""
    with np.errstate(all="ignore"):
        handset, layer = (np.mean(abs(x.astype(complex)) ** 2, -1) for x in (h, rows))
        ratio = np.repeat(handset, layer.shape[1] // handset.shape[1], 1) / layer
        return np.asarray(nmse_db + 10 * np.log10(np.where(layer > 0, ratio, 1)))

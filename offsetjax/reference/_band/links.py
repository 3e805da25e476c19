"""What one handset's layers receive behind their combiners, for a unit of each handset's power."""

from typing import NamedTuple

import numpy as np

from offsetjax._problem.band_constants import ERROR_CORRELATION
from offsetjax.reference._band.beams import receivers, unit
from offsetjax.reference._band.scene import Band, Groups


class Links(NamedTuple):
    """A point is one of a group's tones, or the tone that follows it, with that group's beams."""

    own: np.ndarray  # (point, layer) the power gain of the layer's beam
    gains: np.ndarray  # (point, layer, U) that of each handset's beams, without this one
    leaks: np.ndarray  # (point, layer, U) the same on the error, as a mean
    share: np.ndarray  # (point, layer) of its handset's power
    energy: np.ndarray  # (point, layer) of the estimate
    scale: np.ndarray  # (point, layer, R) of each antenna's error
    spare: np.ndarray  # (point, 1) of the handset's directions of reception, beyond its layers
    errors: np.ndarray  # (point, R, S, S): W^H shape W
    inside: np.ndarray  # (point,) False for a following tone
    sample: np.ndarray | None  # the points that stand for a forecast's error on all


def links(
    band: Band,
    groups: Groups,
    beams: list[np.ndarray],
    owner: np.ndarray,
    power: np.ndarray,
    u: int,
) -> Links:
    """The combiners are those for this `power`."""
    each = enumerate(groups.every)
    tones, group = np.array([(f, g) for g, x in each for f in (*x.tones, x.following)]).T
    inside, w = np.append(np.diff(group) == 0, False), np.array(beams)[group]
    member, is_own = owner[:, None] == np.arange(len(power)), owner == u

    errors = w.conj().mT[:, None] @ band.shape[tones, u] @ w[:, None]
    leaks, sample = np.diagonal(errors.real, axis1=2, axis2=3) @ member, None
    if band.sharing is not None:
        sample = np.concatenate([np.flatnonzero(inside & (group == g)) for g in groups.sample])
        leaks[:] = leaks[sample].mean(0)

    h, scale = band.h[tones, u], band.scale[tones, u]
    leaked = scale * (leaks @ (power * (np.arange(len(power)) != u)))
    sent = zip(h, h @ (w * np.sqrt(power[owner])), leaked, strict=True)
    found = [_combiners(*x, is_own, band.sharing is not None) for x in sent]
    combiners, passed = map(np.array, zip(*found, strict=True))
    squares, is_layers = abs(combiners @ h @ w) ** 2, np.eye(len(owner))[is_own]
    strengths = np.linalg.svd(h, compute_uv=False) ** 2
    directions = strengths.sum(1) ** 2 / np.maximum(np.sum(strengths**2, 1), 1e-300)
    return Links(
        np.sum(squares * is_layers, -1),
        squares * (1 - is_layers) @ member,
        passed * scale[:, None] @ leaks,
        np.sum(abs(w[..., is_own]) ** 2, 1) if h.shape[1] > 1 else np.ones((len(h), 1)),
        np.sum(passed * np.sum(abs(h) ** 2, -1)[:, None], -1),
        passed * scale[:, None],
        np.maximum(directions - is_own.sum(), 0)[:, None],
        errors,
        inside,
        sample,
    )


def _combiners(
    h: np.ndarray, gains: np.ndarray, leaked: np.ndarray, is_own: np.ndarray, is_forecast: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`(layer, R)` each: combiners of unit length, and the share of each antenna's leakage that
    passes them. A forecast's errors are correlated much as its channels are."""
    if len(h) == 1:
        return np.ones((1, 1)), np.ones((1, 1))
    correlation = is_forecast * ERROR_CORRELATION * unit(h, 1) @ unit(h, 1).conj().T
    np.fill_diagonal(correlation, 1)
    leakage = correlation * np.sqrt(np.outer(leaked, leaked))
    combiners = unit(receivers(gains, is_own, leakage), 1)
    together = np.diagonal(combiners @ leakage @ combiners.conj().T).real
    ratio = (together + 1e-12) / (abs(combiners) ** 2 @ leaked + 1e-12)
    return combiners, abs(combiners) ** 2 * ratio[:, None]

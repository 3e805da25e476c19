"""As `block_margin`, but over the tones that were measured, and for drawn errors."""

from typing import Any

import jax
import numpy as np

import offsetjax as oj
from offsetjax._problem.band import MOST_RANK, code_block_shares
from offsetjax.datasets._results.layout import ERROR_DRAWS


def on_later_soundings(h: np.ndarray, later: np.ndarray, plan: oj.BandPlan, noise: Any) -> Any:
    """`(band, 1, U)`. `h` is what was planned for, and `plan.w` has each tone."""
    gains = _in_noise_units(h, later @ plan.w, noise, plan)
    return _margins(gains, plan)[:, None]


def under_drawn_errors(h: np.ndarray, plan: oj.BandPlan, link: dict[str, Any], first: int) -> Any:
    """`(band, draw, U)`. A draw is the same on all tones, and each band has its own seed."""
    count, _, rows, antennas = h.shape
    variance = link.get("error_variance")
    if variance is None:
        variance = 10 ** (link["error_nmse_db"] / 10) * np.mean(abs(h).astype(float) ** 2, -1)
    sizes, noise = (np.broadcast_to(x, h.shape[:-1]) for x in (variance, link["noise_power"]))
    margins = np.empty((count, ERROR_DRAWS, plan.served.shape[-1]))
    for band in range(count):
        own = jax.tree.map(lambda x, band=band: x[band], plan)
        drawn = np.random.default_rng(first + band).standard_normal(
            (ERROR_DRAWS * rows, antennas, 2)
        )
        leaked = drawn.view(complex)[..., 0].astype(h.dtype) @ own.w
        leaked = leaked.reshape(-1, ERROR_DRAWS, rows, rows).swapaxes(0, 1)
        gains = h[band] @ own.w + np.sqrt(sizes[band] / 2)[..., None] * leaked
        margins[band] = _margins(_in_noise_units(h[band], gains, noise[band], own), own)
    return margins


def _in_noise_units(h: np.ndarray, gains: np.ndarray, noise: Any, plan: oj.BandPlan) -> Any:
    """`(..., tone, U, R, K)`. A handset does without an antenna that the plan knew nothing of."""
    known = (np.isfinite(h) & (h != 0)).any((-3, -1), keepdims=True)
    gains = np.where(known, gains / np.sqrt(np.asarray(noise, float))[..., None], 0)
    return gains.reshape(*gains.shape[:-2], plan.served.shape[-1], -1, gains.shape[-1])


def _layer_sinr(gains: np.ndarray) -> np.ndarray:
    """`(..., tone, U, layer)` behind MMSE-IRC receivers; NaN where an antenna was not measured."""
    handsets, receive, rows = gains.shape[-3:]
    columns = np.arange(rows).reshape(handsets, receive)[:, :MOST_RANK]
    is_own = columns[..., None] == np.arange(rows)
    if receive > 1:
        whole = np.nan_to_num(gains @ gains.conj().mT, posinf=0, neginf=0)
        whole += np.eye(receive) * (1 + 1e-14 * whole.real)
        combiners = np.linalg.solve(whole, gains @ is_own.mT).conj().mT
        lengths = np.linalg.norm(combiners, axis=-1, keepdims=True)
        gains = combiners / np.where(lengths == 0, 1, lengths) @ gains
    powers = abs(gains) ** 2
    return np.asarray(powers.sum(-1, where=is_own) / (1 + powers.sum(-1, where=~is_own)))


def _margins(gains: np.ndarray, plan: oj.BandPlan) -> np.ndarray:
    """NaN with too few tones, or if unserved."""
    sinr = _layer_sinr(gains)
    sent = plan.w.any(-2)[..., :: gains.shape[-2]]
    carried, measured = sent.any(-1), sent & ~np.isnan(sinr).any(-1)
    if plan.group is not None:
        carried &= plan.group >= 0
        sent, measured = sent & carried[..., None], measured & carried[..., None]
    # A tone that carries the others' blocks, and has no beam for this handset, spoils its block.
    counted = measured | (carried[..., None] & ~sent)
    layers = np.asarray(plan.layers)[..., None, :]
    used = (np.arange(sinr.shape[-1]) < layers[..., None]) & counted[..., None]
    exponents = np.where(measured[..., None], sinr / plan.beta[..., None, :, None], 0)
    least = exponents.min((-3, -1), where=used, initial=np.inf, keepdims=True)
    terms = np.exp(least - exponents).sum(-1, where=used) / layers
    worst = terms.sum(-2) / counted.sum(-2)
    if plan.code_blocks is not None and plan.symbols is not None:
        for *band, u in np.argwhere(plan.served):
            tones, each = carried[*band], (..., *band, slice(None), u)
            shares = code_block_shares(tones.sum(), plan.code_blocks[*band, u], plan.symbols[*band])
            means = (terms[each][..., tones] @ shares.T) / (counted[each][..., tones] @ shares.T)
            worst[..., *band, u] = np.fmax.reduce(means, -1)
    effective = plan.beta * (least[..., 0, :, 0] - np.log(worst))
    margins = 10 * np.log10(np.maximum(effective, 1e-30)) - plan.threshold_db
    return np.where(plan.served & _spans_the_band(measured, sent), margins, np.nan)


def _spans_the_band(measured: np.ndarray, sent: np.ndarray) -> Any:
    """A comb is a sample of a block's tones, but one hop is not. No quarter may be blank."""
    quarter = (np.cumsum(sent, -2) - 1) * 4 // np.maximum(sent.sum(-2, keepdims=True), 1)
    parts = [sent & (quarter == x) for x in range(4)]
    return np.all([(measured & x).any(-2) | ~x.any(-2) for x in parts], 0) & measured.any(-2)

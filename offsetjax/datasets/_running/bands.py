"""With `--block-error`: a realization is a whole band, and a chunk is a range of them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.special
from jax import Array

import offsetjax as oj
from offsetjax._native import library
from offsetjax.datasets import _settings
from offsetjax.datasets._results.layout import ERROR_DRAWS, Arrays, Chunk, Layout
from offsetjax.datasets._running import replay
from offsetjax.datasets._running.chunks import Job
from offsetjax.datasets._running.engine import padded


class LoadedBands(NamedTuple):
    """Each array is `(band, tone, ...)`."""

    number: int
    h: np.ndarray
    values: dict[str, Any]
    later: replay.Later | None
    stored: Arrays  # those of the result that need no design


@dataclasses.dataclass(frozen=True, eq=False)
class BandJob(Job):
    def load(self, number: int) -> LoadedBands:  # type: ignore[override]
        tones, later = _settings.tone_count(self.channels), None
        by_tone = Layout({}, (*self.layout.batch, tones), (*self.layout.box, tones))
        if self.soundings is None:
            h, values, combiners = self._read(*by_tone.span(number))
        else:
            h, values, later, combiners = replay.load(self.soundings, by_tone, number)
        count = len(h) // tones
        whole: dict[str, Any] = {}
        if self.soundings is not None and self.soundings.keeps_forecast:
            whole["forecast"] = values.pop("forecast")
            del values["error_variance"], values["error_factor"]
        elif self.soundings is not None and self.soundings.shares_factor:
            factor = values.pop("error_factor")
            whole["error_factor"] = factor.repeat(count // len(factor), 0)[:, None]
        h, values, later, combiners = jax.tree.map(
            lambda x: x.reshape(count, tones, *x.shape[1:]), (h, values, later, combiners)
        )
        stored = {} if combiners is None else {"combiners": combiners}
        if "user_index" in values:
            stored["user_index"] = values.pop("user_index")[:, 0]
        if later is not None:
            stored |= {name: _mean_where_known(x) for name, x in later.errors.items()}
        return LoadedBands(number, h, values | whole, later, stored)

    def compute(self, loaded: LoadedBands) -> Chunk:  # type: ignore[override]
        number, h, values, later, stored = loaded
        plan = _planned(h, values, self.settings, self.layout.size)
        with np.errstate(all="ignore"):  # what is not finite is not judged
            if later is None:
                first, link = self.layout.span(number)[0], self.settings | values
                judged = _under_drawn_errors(h, plan, link, first)
            else:
                noise = (self.settings | jax.tree.map(_one_tone, later.values))["noise_power"]
                judged = _margins(_one_tone(later.h) @ plan.w, plan, noise)[:, None]
        empty = (plan.status == oj.Status.INFEASIBLE) & ~(np.isfinite(h) & (h != 0)).any((1, 2, 3))
        arrays = vars(plan) | stored | {"block_margin": judged, "empty": empty}
        fields = self.layout.fields.items()
        with np.errstate(over="ignore"):  # a ratio to a channel that has all but vanished
            arrays = {name: np.ascontiguousarray(arrays[name], x.dtype) for name, x in fields}
        return Chunk(number, arrays, {"h": h[:0, 0], "served": plan.served[:0]})


def _one_tone(in_groups: np.ndarray) -> np.ndarray:
    """A replay's groups hold one tone each here."""
    return in_groups[:, :, 0]


def _mean_where_known(by_tone: np.ndarray) -> np.ndarray:
    known = np.isfinite(by_tone)
    with np.errstate(invalid="ignore"):
        return np.asarray(by_tone.sum(1, where=known) / known.sum(1))


def _planned(h: np.ndarray, values: dict[str, Any], settings: dict[str, Any], size: int) -> Any:
    """On a batch of fixed size, so that one program serves a whole run."""
    real = np.finfo(h.dtype).dtype

    def filled(x: np.ndarray) -> np.ndarray:
        return padded(x, size, {"f": real, "c": h.dtype}.get(x.dtype.kind, x.dtype))

    given = dict(values)
    given["h"] = given.pop("forecast", h)
    given = jax.tree.map(filled, given)
    given |= {name: np.asarray(x, real) for name, x in _settings.numbers(settings).items()}
    table = jax.tree.map(lambda x: x.astype(real), oj.McsTable(**settings["mcs_columns"]))
    with jax.enable_x64(h.dtype == np.complex128):
        plan = _traced(given, table, settings.get("antenna_group", 1), library.selected())
        return jax.tree.map(lambda x: np.asarray(x)[: len(h)], plan)


# Traced, a value out of range marks its band instead of raising. `kernel` keys the cache.
@functools.partial(jax.jit, static_argnames=("group", "kernel"))
def _traced(given: dict[str, Array], table: oj.McsTable, group: int, kernel: str) -> oj.BandPlan:
    return oj.precode_band(**given, mcs_table=table, antenna_group=group)  # type: ignore[arg-type]


def _under_drawn_errors(
    h: np.ndarray, plan: oj.BandPlan, link: dict[str, Any], first: int
) -> np.ndarray:
    """`(band, draw, K)`. A draw is the same on all tones, and each band has its own seed."""
    count, _, users, antennas = h.shape
    variance = link.get("error_variance")
    if variance is None:
        variance = 10 ** (link["error_nmse_db"] / 10) * np.mean(abs(h).astype(float) ** 2, -1)
    sizes, noise = (np.broadcast_to(x, h.shape[:-1]) for x in (variance, link["noise_power"]))
    margins = np.empty((count, ERROR_DRAWS, users))
    for band in range(count):
        own = jax.tree.map(lambda x, band=band: x[band], plan)
        drawn = np.random.default_rng(first + band).standard_normal(
            (ERROR_DRAWS * users, antennas, 2)
        )
        leaked = drawn.view(complex)[..., 0].astype(h.dtype) @ own.w
        leaked = leaked.reshape(-1, ERROR_DRAWS, users, users).swapaxes(0, 1)
        gains = h[band] @ own.w + np.sqrt(sizes[band] / 2)[..., None] * leaked
        margins[band] = _margins(gains, own, noise[band])
    return margins


def _margins(gains: np.ndarray, plan: oj.BandPlan, noise: Any) -> np.ndarray:
    """As `block_margin`, over the tones that were measured; NaN with too few, or if unserved."""
    heard = abs(gains).astype(float) ** 2
    others = heard.sum(-1, where=~np.eye(heard.shape[-1], dtype=bool))
    sinr = np.diagonal(heard, axis1=-2, axis2=-1) / (others + noise)
    sent = plan.w.any(-2)
    measured = sent & ~np.isnan(sinr)
    # A tone that carries the others' blocks, and has no beam for this user, spoils its block.
    counted = measured | (sent.any(-1, keepdims=True) & ~sent)
    exponents = np.where(measured, -sinr / plan.beta[..., None, :], 0)
    shares = counted / counted.sum(-2, keepdims=True)
    effective = -plan.beta * scipy.special.logsumexp(
        np.where(counted, exponents, -np.inf), -2, shares
    )
    margins = 10 * np.log10(np.maximum(effective, 1e-30)) - plan.threshold_db
    return np.where(plan.served & _spans_the_band(measured, sent), margins, np.nan)


def _spans_the_band(measured: np.ndarray, sent: np.ndarray) -> Any:
    """A comb is a sample of a block's tones, but one hop is not. No quarter may be blank."""
    quarter = (np.cumsum(sent, -2) - 1) * 4 // np.maximum(sent.sum(-2, keepdims=True), 1)
    parts = [sent & (quarter == x) for x in range(4)]
    return np.all([(measured & x).any(-2) | ~x.any(-2) for x in parts], 0) & measured.any(-2)

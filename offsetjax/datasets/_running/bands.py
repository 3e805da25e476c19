"""With `--block-error`: a realization is a whole band, and a chunk is a range of them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj
from offsetjax._native import library
from offsetjax.datasets import _settings
from offsetjax.datasets._results.layout import Arrays, Chunk, Layout
from offsetjax.datasets._running import band_margins, replay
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
        tones, later = self.channels.shape[-3], None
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
            stored["user_index"] = values.pop("user_index")[:, 0, :: self.channels.handset_rows]
        if later is not None:
            stored |= {name: _mean_where_known(x) for name, x in later.errors.items()}
        return LoadedBands(number, h, values | whole, later, stored)

    def compute(self, loaded: LoadedBands) -> Chunk:  # type: ignore[override]
        number, h, values, later, stored = loaded
        plan = _planned(h, values, self.settings, self.layout.size)
        groups = np.arange(h.shape[1]) // self.settings.get("group_tones", 1)
        on_tones = dataclasses.replace(plan, w=plan.w[:, groups])
        with np.errstate(all="ignore"):  # what is not finite is not judged
            if later is None:
                first, link = self.layout.span(number)[0], self.settings | values
                judged = band_margins.under_drawn_errors(h, on_tones, link, first)
            else:
                noise = (self.settings | jax.tree.map(_one_tone, later.values))["noise_power"]
                judged = band_margins.on_later_soundings(h, _one_tone(later.h), on_tones, noise)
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
        plan = _traced(
            given, table, tuple(_settings.band_choices(settings).items()), library.selected()
        )
        return jax.tree.map(lambda x: np.asarray(x)[: len(h)], plan)


# Traced, a value out of range marks its band instead of raising. `kernel` keys the cache.
@functools.partial(jax.jit, static_argnames=("choices", "kernel"))
def _traced(
    given: dict[str, Any], table: oj.McsTable, choices: tuple[tuple[str, Any], ...], kernel: str
) -> oj.BandPlan:
    return oj.precode_band(**given, **dict(choices), mcs_table=table)

"""With `--block-error`: a realization is a whole band, and a chunk is a range of them."""

import dataclasses
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from offsetjax.datasets._results.layout import ERRORS, Chunk, Layout
from offsetjax.datasets._running import band_margins
from offsetjax.datasets._running.chunks import Job, Loaded
from offsetjax.datasets._running.engine import call, padded
from offsetjax.datasets._settings.designs import Band


class BandJob(Job):
    def load(self, number: int) -> Loaded:
        """Each array is `(band, tone, ...)`."""
        tones, whole = self.channels.shape[-3], dict[str, Any]()
        by_tone = Layout({}, (*self.layout.batch, tones), (*self.layout.box, tones))
        _, h, values, later, stored = self._read(by_tone, number)
        count = len(h) // tones
        if self.soundings is not None and self.soundings.keeps_forecast:
            whole["h"] = values.pop("forecast")
            del values["error_variance"], values["error_factor"]
        elif self.soundings is not None and self.soundings.shares_factor:
            factor = values.pop("error_factor")
            whole["error_factor"] = factor.repeat(count // len(factor), 0)[:, None]
        h, values, later, stored = jax.tree.map(
            lambda x: x.reshape(count, tones, *x.shape[1:]), (h, values, later, stored)
        )
        if "user_index" in stored:
            stored["user_index"] = stored["user_index"][:, 0, :: self.channels.handset_rows]
        for name in stored.keys() & ERRORS:
            with np.errstate(invalid="ignore"):
                known = np.isfinite(stored[name])
                stored[name] = stored[name].sum(1, where=known) / known.sum(1)
        return Loaded(number, h, values | whole, later, stored)

    def compute(self, loaded: Loaded) -> Chunk:
        (number, h, values, later, stored), band = loaded, self.settings.design
        assert isinstance(band, Band)
        types = {"f": np.finfo(h.dtype).dtype, "c": h.dtype}
        given = jax.tree.map(
            lambda x: padded(x, self.layout.size, types.get(x.dtype.kind, x.dtype)),
            {"h": h} | values,
        )
        table = oj.McsTable(**band.mcs_columns)
        given["mcs_table"] = jax.tree.map(lambda x: x.astype(types["f"]), table)
        plan = call(given, self.settings, h.dtype, receive_antennas=self.settings.handset_rows)
        plan = jax.tree.map(lambda x: x[: len(h)], plan)
        groups = np.arange(h.shape[1]) // (band.group_tones or 1)
        on_tones = dataclasses.replace(plan, w=plan.w[:, groups])
        with np.errstate(all="ignore"):  # what is not finite is not judged
            if later is None:
                first, link = self.layout.span(number)[0], self.settings.numbers | values
                judged = band_margins.under_drawn_errors(h, on_tones, link, first)
            else:
                later = jax.tree.map(lambda x: x[:, :, 0], later)  # a group holds one tone here
                noise = later.values.get("noise_power", self.settings.link.noise_power)
                judged = band_margins.on_later_soundings(h, later.h, on_tones, noise)
        empty = (plan.status == oj.Status.INFEASIBLE) & ~(np.isfinite(h) & (h != 0)).any((1, 2, 3))
        arrays = vars(plan) | stored | {"block_margin": judged, "empty": empty}
        return self._chunk(number, arrays, {"h": h[:0, 0], "served": plan.served[:0]})

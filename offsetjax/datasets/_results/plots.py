"""The figure of a result. Each curve is a share of all, so that failures stay in sight."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from offsetjax._result import Status
from offsetjax.datasets._results.tally import arrived_bits, margin_of
from offsetjax.datasets._results.text import sizes_of
from offsetjax.datasets._settings.designs import Band
from offsetjax.datasets._settings.settings import Settings

_BLUE, _ORANGE, _GREY = "#0072B2", "#D55E00", "#555555"
_DASHED = {"color": _ORANGE, "linestyle": "--"}  # so that a curve beneath it shows
_MOST_STEPS = 2000
_LEAST_OUTAGE = 1e-6


def draw(result: Mapping[str, Any]) -> Figure:
    """From what `load_result` returns."""
    settings = Settings.of(result["settings"])
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    *panels, status = figure.subplots(2, 2).flat
    # Guard tones have nobody to serve, so they are no failures.
    names = result.keys() & {"served", "power", "status", *settings.design.outputs, "block_margin"}
    filled = {name: result[name][~result["empty"]] for name in names}
    if isinstance(settings.design, Band):
        _of_bands(filled, settings.design, bool(settings.replay), *panels)
    else:
        _of_tones(filled, settings.link.in_watts, *panels[:2])
        if settings.replay:
            _seen(panels[2], result["seen_margin"], settings.design.asked_outage)
        else:
            sampled = result["true_outage"][~result["empty"].ravel()[result["true_outage_index"]]]
            _outage(panels[2], sampled, len(filled["served"]), settings.design.asked_outage)
    _status(status, filled["status"], int(result["empty"].sum()))
    status.set_xlabel("Bands" if settings.is_band else "Realizations")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    name = "".join(each if each.isprintable() else "?" for each in settings.record["input"][-60:])
    figure.suptitle(f"{name}\n{sizes_of(settings)}", parse_math=False, usetex=False)
    return figure


def _of_tones(filled: Mapping[str, np.ndarray], watts: bool, left: Axes, right: Axes) -> None:
    """A budget fixes the total power and a target the offset. Each user's power varies in both."""
    served, offsets = filled["served"], filled["offset"][filled["served"]]
    totals = filled["power"].sum(-1, dtype=float)[served.any(-1)]
    unit, shift = ("dBm", 30) if watts else ("dB (dBW if the noise is in watts)", 0)
    in_db, each = (10 * np.log10(x) + shift for x in (totals, filled["power"][served]))
    count, power = f"{served.sum():,} of {served.size:,} users served", f"A user's power, {unit}"
    if _is_constant(totals):
        title = f"Power per user, of a total of {in_db[0]:z.1f} {unit[:3].strip()}"
        _cdf(left, title, power, each, served.size)
    else:
        title = f"Total power: {totals.size:,} of {len(served):,} feasible"
        _cdf(left, title, f"Total power, {unit}", in_db, len(served), "realizations")
    if "sinr" in filled:
        assured = 10 * np.log10(filled["sinr"][served])
        _cdf(right, f"Assured SINR: {count}", "Assured SINR, dB", assured, served.size)
    elif _is_constant(offsets) and not _is_constant(totals):
        _cdf(right, f"Power per user, each at offset {offsets[0]:.3g}", power, each, served.size)
    else:
        _cdf(right, f"Offset: {count}", "Offset, in standard deviations", offsets, served.size)


def _of_bands(filled: dict[str, np.ndarray], band: Band, is_replay: bool, *panels: Axes) -> None:
    (goodput, chosen, blocks), served, rate = panels, filled["served"], filled["rate"]
    margin, sent = margin_of(filled), rate.sum(-1)
    assert margin is not None
    bits, known = arrived_bits(rate, margin)
    goodput.set(title="Goodput", xlabel="bit/s/Hz, summed over users", ylabel="CDF over bands")
    if np.isnan(margin).all():
        _blank(goodput, "No block was judged")
    else:
        for name, x, line in (("arrived", bits[known], {}), ("sent", sent, _DASHED)):
            _cumulative(goodput, x, x.size, label=f"{name}: mean {x.mean():.3g}", **line)
        goodput.legend(frameon=False, loc="upper left")
        _widen(goodput)
    count = len(band.mcs_columns["efficiency"])
    chosen.bar(range(count), np.bincount(filled["mcs"][served], minlength=count), color=_BLUE)
    title = f"MCS: {served.sum():,} of {served.size:,} users served"
    chosen.set(title=title, xlabel="MCS index", ylabel="Blocks sent")
    for axis in (chosen.xaxis, chosen.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True))
    _seen(blocks, margin, band.block_error, "Blocks lost")
    met = "on the later sounding" if is_replay else "under drawn errors"
    blocks.set(xlabel=f"Effective SINR {met}, dB above the threshold", ylabel="CDF over blocks")


def _is_constant(values: np.ndarray) -> bool:
    # A budget holds back a little for rounding.
    return bool(values.size) and np.allclose(values, values[0], rtol=0.01, atol=0)


def _cdf(axes: Axes, title: str, label: str, x: np.ndarray, total: int, of: str = "users") -> None:
    axes.set(title=title, xlabel=label, ylabel=f"CDF over all {of}")
    if np.isfinite(x).any():
        _cumulative(axes, x[np.isfinite(x)], total)
        _widen(axes)
    else:
        _blank(axes, "All are infinite" if x.size else "No user is served")


def _outage(axes: Axes, outage: np.ndarray, realizations: int, target: float | None) -> None:
    label = "Outage under the assumed error (1 for an unserved user)"
    axes.set(title="True outage", xlabel=label, ylabel="CDF over all users")
    if not outage.size:
        _blank(axes, "Not computed for this run")
        return
    scope = f"\nin a sample of {len(outage):,}" if len(outage) < realizations else ""
    axes.set_title(
        f"True outage: mean {outage.mean(dtype=float):.3g} with the unserved as 1{scope}"
    )
    # A log axis has no zero, so the curve starts at the height of all that lies below its edge.
    least = min(max(float(outage.min()), _LEAST_OUTAGE), target or 1, 0.01)
    axes.set_xscale("log")
    _cumulative(axes, np.maximum(outage.ravel(), least / 4), outage.size)
    axes.set_xlim(least / 2, 1.5)
    if target is not None:
        axes.axvline(target, color=_GREY, linestyle="--", linewidth=1, label=f"target {target:g}")
        axes.legend(frameon=False, loc="best")


def _seen(axes: Axes, margin: np.ndarray, asked: float | None, what: str = "Outage") -> None:
    """The curve passes through the mark if the promise was kept."""
    margins = np.sort(margin[~np.isnan(margin)])
    label = "SINR on the later sounding, dB above the target"
    axes.set(title=f"{what} seen", xlabel=label, ylabel="CDF over served users")
    if not margins.size:
        _blank(axes, "No served user was measured")
        return
    seen = np.searchsorted(margins, 1) / margins.size
    ranks = np.unique(np.geomspace(1, margins.size, _MOST_STEPS).round().astype(int))
    decibels = 10 * np.log10(np.maximum(margins[ranks - 1], 1e-3))
    axes.step(decibels, ranks / margins.size, where="post", color=_BLUE, linewidth=2, label="seen")
    axes.axvline(0, color=_GREY, linestyle="--", linewidth=1)
    if asked is not None:
        axes.plot(0, asked, "o", color=_ORANGE, label="asked for")
        axes.legend(frameon=False, loc="lower right")
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.grid(alpha=0.25)
    beside = "" if asked is None else f", {100 * asked:g}% asked for"
    axes.set_title(f"{what}: {seen:.2%} seen{beside}")


def _status(axes: Axes, status: np.ndarray, empty: int) -> None:
    counts = {each.name: int(np.count_nonzero(status == each)) for each in Status}
    counts |= {"empty": empty} if empty else {}
    colours = [_BLUE if each <= Status.PARTIAL else _ORANGE for each in Status] + [_GREY]
    bars = axes.barh(list(counts), list(counts.values()), color=colours)
    axes.bar_label(bars, [f"{count:,}" for count in counts.values()], padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_title("Status")


def _cumulative(axes: Axes, values: np.ndarray, total: int, **style: Any) -> None:
    """The share of `total` at or below each value, in few enough steps to draw at any size."""
    values = np.sort(values)
    ranks = np.linspace(0, values.size - 1, min(values.size, _MOST_STEPS)).round().astype(int)
    x, y = values[np.r_[0, ranks]], np.r_[0, ranks + 1] / total
    axes.step(x, y, where="post", linewidth=2, color=style.pop("color", _BLUE), **style)
    axes.set_ylim(0, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)


def _widen(axes: Axes) -> None:
    """Values that differ only by rounding would otherwise fill the axis."""
    low, high = axes.dataLim.intervalx
    if high - low < 1:
        axes.set_xlim((low + high) / 2 - 1, (low + high) / 2 + 1)
    axes.xaxis.set_major_locator(MaxNLocator(6))


def _blank(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color=_GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])

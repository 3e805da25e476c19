"""The figure of a result. Each curve is a share of all, so that failures stay in sight."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from offsetjax._result import Status
from offsetjax.datasets._settings import asked_outage, handset_rows, in_watts, is_band, is_replay

_BLUE, _ORANGE, _GREY = "#0072B2", "#D55E00", "#555555"
_MOST_STEPS = 2000
_LEAST_OUTAGE = 1e-6


def draw(result: Mapping[str, Any]) -> Figure:
    """From what `load_result` returns."""
    settings = result["settings"]
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    *panels, status = figure.subplots(2, 2).flat
    (_of_bands if is_band(settings) else _of_tones)(result, *panels)
    # Guard tones have nobody to serve, so they are no failures.
    _status(status, result["status"][~result["empty"]], int(result["empty"].sum()))
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    sizes, names = settings["shape"][-2:], "realizations"
    if is_band(settings):
        sizes, names = settings["shape"][-3:], "bands x tones"
        sizes = [sizes[0], sizes[1] // handset_rows(settings), sizes[2]]
        status.set_xlabel("Bands")
    name = "".join(each if each.isprintable() else "?" for each in settings["input"][-60:])
    size = f"{result['status'].size:,} x {' x '.join(map(str, sizes))} ({names} x users x antennas)"
    figure.suptitle(f"{name}\n{size}", parse_math=False, usetex=False)
    return figure


def _of_tones(result: Mapping[str, Any], power: Axes, offset: Axes, outage: Axes) -> None:
    settings, filled = result["settings"], ~result["empty"]
    watts = in_watts(settings)
    each = {
        name: result[name][filled]
        for name in ("served", "power", "offset", "sinr")
        if name in result
    }
    served, powers = each["served"], each["power"]
    totals = np.asarray(powers.sum(-1, dtype=np.float64))[served.any(-1)]
    # A budget fixes the total power and a target the offset. Each user's power varies in both.
    if _is_constant(totals):
        _user_power(power, powers, served, watts)
        total = _decibels(totals[0], watts)
        power.set_title(f"Power per user, of a total of {total:z.1f} {'dBm' if watts else 'dB'}")
    else:
        _total_power(power, totals, len(served), watts)
    if "sinr" in result:
        _assured(offset, each["sinr"], served)
    elif _is_constant(offsets := each["offset"][served]) and not _is_constant(totals):
        _user_power(offset, powers, served, watts)
        offset.set_title(f"Power per user, each at offset {offsets[0]:.3g}")
    else:
        _offset(offset, each["offset"], served)
    if "seen_margin" in result:
        _seen(outage, result["seen_margin"], asked_outage(settings))
    else:
        sampled = result["true_outage"][filled.ravel()[result["true_outage_index"]]]
        _outage(outage, sampled, len(served), asked_outage(settings))


def _of_bands(result: Mapping[str, Any], goodput: Axes, chosen: Axes, blocks: Axes) -> None:
    settings, filled = result["settings"], ~result["empty"]
    served, mcs, rate, margin = (
        result[x][filled] for x in ("served", "mcs", "rate", "block_margin")
    )
    _goodput(goodput, rate, margin)
    count = len(settings["mcs_columns"]["efficiency"])
    chosen.bar(range(count), np.bincount(mcs[served], minlength=count), color=_BLUE)
    chosen.set(title=f"MCS: {served.sum():,} of {served.size:,} users served", xlabel="MCS index")
    chosen.set_ylabel("Blocks sent")
    for axis in (chosen.xaxis, chosen.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True))
    _seen(blocks, 10 ** (margin.astype(float) / 10), settings["block_error"], "Blocks lost")
    met = "on the later sounding" if is_replay(settings) else "under drawn errors"
    blocks.set(xlabel=f"Effective SINR {met}, dB above the threshold")
    blocks.set_ylabel("CDF over blocks")


def _goodput(axes: Axes, rate: np.ndarray, margin: np.ndarray) -> None:
    """The means are those of the summary."""
    axes.set(title="Goodput", xlabel="bit/s/Hz, summed over a band's users")
    axes.set_ylabel("CDF over bands")
    judged = (~np.isnan(margin)).sum(1)
    if not judged.any():
        _blank(axes, "No block was judged")
        return
    arrived = (rate * (margin >= 0).sum(1) / np.maximum(judged, 1)).sum(-1)
    arrived = arrived[judged.any(-1) | ~rate.any(-1)]
    for name, bits, colour in (("sent", rate.sum(-1), _ORANGE), ("arrived", arrived, _BLUE)):
        _cumulative(axes, bits, bits.size, color=colour, label=f"{name}: mean {bits.mean():.3g}")
    axes.legend(frameon=False, loc="upper left")
    _widen(axes, 1)


def _is_constant(values: np.ndarray) -> bool:
    # A budget holds back a little for rounding.
    return bool(values.size) and np.allclose(values, values[0], rtol=0.01, atol=0)


def _decibels(power: Any, watts: bool) -> Any:
    return 10 * np.log10(power) + (30 if watts else 0)


def _unit(watts: bool) -> str:
    return "dBm" if watts else "dB (dBW if the noise is in watts)"


def _total_power(axes: Axes, totals: np.ndarray, realizations: int, watts: bool) -> None:
    axes.set_title(f"Total power: {totals.size:,} of {realizations:,} feasible")
    axes.set_xlabel(f"Total power, {_unit(watts)}")
    axes.set_ylabel("CDF over all realizations")
    if totals.size:
        _cumulative(axes, _decibels(totals, watts), realizations)
        _widen(axes, 1)
    else:
        _blank(axes, "No realization is feasible")


def _user_power(axes: Axes, power: np.ndarray, served: np.ndarray, watts: bool) -> None:
    axes.set_xlabel(f"A user's power, {_unit(watts)}")
    axes.set_ylabel("CDF over all users")
    _cumulative(axes, _decibels(power[served], watts), served.size)
    _widen(axes, 1)


def _offset(axes: Axes, offset: np.ndarray, served: np.ndarray) -> None:
    offsets = offset[served]
    axes.set_title(f"Offset: {offsets.size:,} of {served.size:,} users served")
    axes.set_xlabel("Offset, in standard deviations")
    axes.set_ylabel("CDF over all users")
    if (finite := offsets[np.isfinite(offsets)]).size:
        _cumulative(axes, finite, served.size)
        _widen(axes, 1)
    else:
        _blank(axes, "Every offset is infinite" if offsets.size else "No user is served")


def _assured(axes: Axes, sinr: np.ndarray, served: np.ndarray) -> None:
    axes.set_title(f"Assured SINR: {served.sum():,} of {served.size:,} users served")
    axes.set_xlabel("Assured SINR, dB")
    axes.set_ylabel("CDF over all users")
    if served.any():
        _cumulative(axes, 10 * np.log10(sinr[served]), served.size)
        _widen(axes, 1)
    else:
        _blank(axes, "No user is served")


def _outage(axes: Axes, outage: np.ndarray, realizations: int, target: float | None) -> None:
    axes.set_xlabel("Outage under the assumed error (1 for an unserved user)")
    axes.set_ylabel("CDF over all users")
    if not outage.size:
        axes.set_title("True outage")
        _blank(axes, "Not computed for this run")
        return
    mean = outage.mean(dtype=np.float64)
    scope = f", in a sample of {len(outage):,}" if len(outage) < realizations else ""
    axes.set_title(f"True outage: mean {mean:.3g} over all users{scope}")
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
    axes.set_xlabel("SINR on the later sounding, dB above the target")
    axes.set_ylabel("CDF over served users")
    if not margins.size:
        axes.set_title(f"{what} seen")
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
    axes.set_title(
        f"{what}: {seen:.2%} seen" + ("" if asked is None else f", {100 * asked:g}% asked for")
    )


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
    axes.set(title="Status", xlabel="Realizations")


def _cumulative(
    axes: Axes, values: np.ndarray, total: int, color: str = _BLUE, label: str | None = None
) -> None:
    """The share of `total` at or below each value, in few enough steps to draw at any size."""
    values = np.sort(values)
    ranks = np.linspace(0, values.size - 1, min(values.size, _MOST_STEPS)).round().astype(int)
    x, y = values[np.r_[0, ranks]], np.r_[0, ranks + 1] / total
    axes.step(x, y, where="post", linewidth=2, color=color, label=label)
    axes.set_ylim(0, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)


def _widen(axes: Axes, least: float) -> None:
    """Values that differ only by rounding would otherwise fill the axis."""
    low, high = axes.dataLim.intervalx
    if high - low < least:
        axes.set_xlim((low + high) / 2 - least, (low + high) / 2 + least)
    axes.xaxis.set_major_locator(MaxNLocator(6))


def _blank(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color=_GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])

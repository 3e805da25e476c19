"""The look of the experiments' plots."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.paper.intervals import Estimate

_COLOURS = ("#000000", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#D55E00")
_MARKERS = "os^vDx"


def panels(rows: int, columns: int, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(4.6 * columns, 0.6 + 3.3 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def line(axes: Axes, index: int, name: str, x: list[float], y: list[Estimate]) -> None:
    """A curve, with its interval as a band."""
    value, low, high = np.reshape(y, (-1, 3)).T
    style = {"color": _COLOURS[index], "marker": _MARKERS[index], "fillstyle": "none"}
    axes.plot(x, value, label=name, linewidth=1.2, markersize=5, **style)
    axes.fill_between(x, low, high, color=_COLOURS[index], alpha=0.12, linewidth=0)


def against_outage(axes: Axes, comparison: Mapping[str, Any], key: str, y_label: str) -> None:
    for index, (name, points) in enumerate(comparison["curves"].items()):
        known = [point for point in points if point[key]]
        line(axes, index, name, [p["outage"][0] for p in known], [p[key] for p in known])
    axes.set(xscale="log", xlabel="Mean outage", ylabel=y_label)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{100 * x:g}%"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def save(figure: Figure, path: Path, legend_from: Axes) -> None:
    handles, names = legend_from.get_legend_handles_labels()
    columns = len(names) if len(names) <= 4 else 3
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)
    figure.savefig(path, dpi=90)

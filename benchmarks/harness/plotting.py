"""One figure style for every benchmark."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

Curves = Mapping[str, Mapping[int, float]]

_STYLES = [("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#777777", "D")]


def plot_panels(path: Path, panels: Mapping[str, Curves], *, title: str, y_label: str) -> None:
    """Log-log panels side by side, keyed by their x label. Each holds the same named curves."""
    figure = Figure(figsize=(3 + 3.4 * len(panels), 4.8), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (x_label, curves) in zip(row, panels.items(), strict=True):
        for index, (name, points) in enumerate(curves.items()):
            color, marker = _STYLES[index % len(_STYLES)]
            axes.loglog(list(points), list(points.values()), color=color, marker=marker, label=name)
        ticks = sorted({x for points in curves.values() for x in points})
        axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.set_xlabel(x_label)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    row[0].set_ylabel(y_label)
    handles, names = row[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=len(names), frameon=False)
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=150)

"""Goodput against speed, as bars in the terminal."""

import jax
import numpy as np
import typer

import offsetjax as oj
from offsetjax.cli._demo import cells

_SPEEDS_KMH, _CELLS, _SLOTS, _TONES, _USERS, _ANTENNAS = (3, 10, 20, 30, 60), 2, 64, 24, 12, 32
_WIDTH = 26


def show() -> None:
    typer.echo(
        "Goodput against speed: coded blocks over a band, 5 ms after the last sounding\n\n"
        f"Cells     {_USERS} users x {_ANTENNAS} antennas on {_TONES} tones at 3.5 GHz, under "
        "proportional-fair weights\n"
        f"Asked     {cells.BLOCK_ERROR:.0%} of blocks lost. RZF groups users by correlation, "
        "and has an outer loop\n"
        "          The first run compiles for a while.\n"
    )
    speeds = np.repeat(_SPEEDS_KMH, _CELLS)
    shape = (len(speeds), cells.HISTORY + _SLOTS, _TONES, _USERS, _ANTENNAS)
    h = oj.channels.multipath(
        jax.random.key(0), shape, speed=speeds[:, None] / 3.6, **cells.scatter(_TONES)
    )
    found = cells.compare(np.asarray(h), speeds.tolist(), (_USERS // 2, _USERS))

    most = max(outcome.goodput for row in found.values() for outcome in row.values())
    typer.echo(f"{'km/h':>4}{'':27}{'bit/s/Hz in a cell':<{_WIDTH + 5}}{'A user':>7}{'Lost':>6}")
    for kmh in _SPEEDS_KMH:
        for name, row in found.items():
            goodput, fair, lost, _ = row[kmh]
            mark = "#" if name == cells.OURS else "="
            bar = f"{mark * round(_WIDTH * goodput / most)} {goodput:.1f}"
            speed = kmh if name == cells.STALE else ""
            typer.echo(f"{speed:>4}  {name:<25}{bar:<{_WIDTH + 5}}{fair:>7.2f}{lost:>6.0%}")
        typer.echo()
    typer.echo(
        '"A user" is the geometric mean of the users\' goodputs, which these weights seek.\n'
        f"The forecast alone gives {cells.forecasts_share(found):.0%} of precode_band's gain in a "
        "cell, summed over these speeds."
    )

"""Goodput against speed, as bars in the terminal."""

import typer

from offsetjax.cli._demo import cells

_SPEEDS_KMH, _SLOTS, _TONES, _HANDSETS, _RECEIVE, _ANTENNAS = (3, 10, 15, 20, 30), 120, 48, 8, 2, 32
_RIVALS = ((4, 1), (6, 1), (10, 1))
_WIDTH = 26


def show() -> None:
    typer.echo(
        "Goodput against speed: NR's transport blocks in every slot, with a sounding every 5 ms\n\n"
        f"Cells     {_HANDSETS} handsets of {_RECEIVE} antennas, {_ANTENNAS} antennas at the base "
        "station, proportional-fair weights\n"
        f"Band      {_TONES // 3} resource blocks at 3.5 GHz with a precoder for every 2, judged "
        "between the sounded tones\n"
        f"Asked     {cells.BLOCK_ERROR:.0%} of blocks lost. RZF groups handsets by correlation, "
        "and has an outer loop\n"
        "          The first run compiles for a while.\n"
    )
    shape = (_TONES, _HANDSETS, _RECEIVE, _ANTENNAS)
    drawn = [cells.drifting(0, kmh, _SLOTS, shape) for kmh in _SPEEDS_KMH]
    found = cells.compare(drawn, _RECEIVE, _SPEEDS_KMH, _RIVALS)

    most = max(outcome.goodput for row in found.values() for outcome in row.values())
    typer.echo(f"{'km/h':>4}{'':27}{'bit/s/Hz in a cell':<{_WIDTH + 5}}{'A user':>7}{'Lost':>6}")
    for kmh in _SPEEDS_KMH:
        for name, row in found.items():
            goodput, fair, lost, _ = row[kmh]
            mark = "#" if name in (cells.OURS, cells.LOOPED) else "="
            bar = f"{mark * round(_WIDTH * goodput / most)} {goodput:.1f}"
            speed = kmh if name == cells.STALE else ""
            typer.echo(f"{speed:>4}  {name:<25}{bar:<{_WIDTH + 5}}{fair:>7.2f}{lost:>6.0%}")
        typer.echo()
    typer.echo(
        '"A user" is the geometric mean of the handsets\' goodputs, which these weights seek.\n'
        f"Up to {cells.MOST_FOLLOWED_KMH} km/h the forecast alone gives "
        f"{cells.forecasts_share(found):.0%} of what precode_band gains with the same outer loop.\n"
        "Faster handsets need more frequent soundings, to forecast the slots between them."
    )

"""`offsetjax generate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from offsetjax.datasets import _generate as generating


def _multipath(metavar: str, text: str, default: float) -> Any:
    return typer.Option(metavar=metavar, help=f"With multipath: {text}. By default, {default:g}.")


def generate(
    output: Annotated[
        Path, typer.Argument(metavar="OUT", help="A name ending in .npy, .h5 or .zarr.")
    ],
    realizations: Annotated[int, typer.Option(metavar="N", help="How many channels to draw.")],
    users: Annotated[int, typer.Option(metavar="K", help="Users in each.")],
    antennas: Annotated[int, typer.Option(metavar="NT", help="Antennas at the base station.")],
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="rayleigh: independent entries of mean power 1. correlated: the same, with a "
            f"correlation of {generating.CORRELATION} between neighbouring antennas. cell: path "
            "loss and shadowing within 3.2 km, for a noise power of 1e-12 W. multipath: drops "
            "of noisy soundings over time and frequency, to replay with precode --delay.",
        ),
    ] = "rayleigh",
    times: Annotated[
        int | None, _multipath("T", "soundings, 5 ms apart", generating.DEFAULT_TIMES)
    ] = None,
    tones: Annotated[
        int | None, _multipath("F", "tones, 360 kHz apart", generating.DEFAULT_TONES)
    ] = None,
    speed: Annotated[
        float | None, _multipath("M/S", "the users' speed", generating.DEFAULT_SPEED)
    ] = None,
    drift: Annotated[
        float | None,
        typer.Option(
            metavar="RAD/M",
            help="With multipath: how fast the rays turn as a user moves, such as 0.05. By default "
            "they are fixed, which flatters a forecast.",
        ),
    ] = None,
    unlocked: Annotated[
        bool,
        typer.Option(
            "--unlocked",
            help="With multipath: each sounding has its own phase and timing, as a radio's does.",
        ),
    ] = False,
    seed: Annotated[
        int, typer.Option(metavar="S", help="The same seed gives the same channels.")
    ] = 0,
    precision: Annotated[
        str, typer.Option(metavar="NAME", help="single (complex64) or double (complex128).")
    ] = "single",
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing output.")
    ] = False,
) -> None:
    """Write random channels, as (realization, user, antenna); multipath adds time and frequency."""
    generating.generate(
        output,
        realizations=realizations,
        users=users,
        antennas=antennas,
        model=model,
        times=times,
        tones=tones,
        speed=speed,
        drift=drift,
        unlocked=unlocked,
        seed=seed,
        precision=precision,
        overwrite=overwrite,
    )
    typer.echo(
        f"Channels  {realizations} x {users} x {antennas} (realizations x users x antennas), "
        f"{model}, seed {seed}, in {precision} precision\n"
        f"Wrote     {typer.format_filename(output)}"
    )
    if model == "multipath":
        typer.echo(
            f"Each has {times or generating.DEFAULT_TIMES} soundings of "
            f"{tones or generating.DEFAULT_TONES} tones. Replay them with precode "
            "--axes batch,time,frequency,user,antenna --delay 1"
        )

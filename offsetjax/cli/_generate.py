"""`offsetjax generate`."""

from pathlib import Path
from typing import Annotated

import typer

from offsetjax.datasets._generating import generate as generating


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
            "loss and shadowing within 3.2 km, for a noise power of 1e-12 W.",
        ),
    ] = "rayleigh",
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
    """Write random channels, as (realization, user, antenna)."""
    generating.generate(
        output,
        realizations=realizations,
        users=users,
        antennas=antennas,
        model=model,
        seed=seed,
        precision=precision,
        overwrite=overwrite,
    )
    typer.echo(
        f"Channels  {realizations} x {users} x {antennas} (realizations x users x antennas), "
        f"{model}, seed {seed}, in {precision} precision\n"
        f"Wrote     {typer.format_filename(output)}"
    )

"""`offsetjax demo`."""

import typer

from offsetjax._cache import use_compilation_cache
from offsetjax.cli._demo import beliefs, picture


def demo() -> None:
    """Serve users who walk and drive, and count what arrives."""
    use_compilation_cache()
    picture.show()
    typer.echo(
        "\nThe paper's design: the least power for one SINR, under three beliefs about error\n"
    )
    beliefs.show()
    typer.echo("For your own channels, see: offsetjax precode --help")

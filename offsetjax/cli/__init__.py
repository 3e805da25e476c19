"""The `offsetjax` command."""

from offsetjax.cli._app import main

__all__ = ["main"]

"""Precode channel files: what the `offsetjax precode` command does, callable from Python."""

from offsetjax.datasets._run import precode_file
from offsetjax.datasets._summary import Summary

__all__ = ["Summary", "precode_file"]

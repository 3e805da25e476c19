"""Precode channel files: what the `offsetjax` command does, callable from Python."""

from offsetjax.datasets._generate import generate
from offsetjax.datasets._inspecting.inspection import Inspection, inspect_file
from offsetjax.datasets._results.loading import load_result
from offsetjax.datasets._results.report import report
from offsetjax.datasets._results.summary import Summary
from offsetjax.datasets._running.run import precode_file

__all__ = [
    "Inspection",
    "Summary",
    "generate",
    "inspect_file",
    "load_result",
    "precode_file",
    "report",
]

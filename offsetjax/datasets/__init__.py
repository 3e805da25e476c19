"""Precode channel files: what the `offsetjax` command does, callable from Python."""

from offsetjax.datasets._generate import generate
from offsetjax.datasets._inspect import Inspection, inspect_file
from offsetjax.datasets._report import report
from offsetjax.datasets._results import load_result
from offsetjax.datasets._run import precode_file
from offsetjax.datasets._summary import Summary

__all__ = [
    "Inspection",
    "Summary",
    "generate",
    "inspect_file",
    "load_result",
    "precode_file",
    "report",
]

import importlib
import inspect
import runpy
from pathlib import Path

import pytest

pytest.importorskip("cvxpy")
WRITER = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "write_reference.py"))


def test_the_reference_page_is_current():
    assert WRITER["PAGE"].read_text(encoding="utf-8") == WRITER["page"]()


def test_every_public_name_is_documented():
    for suffix in WRITER["MODULES"]:
        module = importlib.import_module(f"offsetjax{suffix}")
        assert [name for name in module.__all__ if not inspect.getdoc(getattr(module, name))] == []

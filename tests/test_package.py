"""The package as a whole: what it ships, what it depends on, and how its parts import."""

import ast
import graphlib
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tomllib
from collections import defaultdict
from pathlib import Path

import pytest
import setuptools

ROOT = Path(__file__).parents[1]
INNER = [f"offsetjax.{name}." for name in ("datasets", "_engine", "reference")]


def imports():
    """Each module of the package, and the dotted names that it imports."""
    for path in (ROOT / "offsetjax").rglob("*.py"):
        names = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names |= {prefix + alias.name for alias in node.names}
        yield ".".join(path.relative_to(ROOT).with_suffix("").parts), names


def module_of(name, modules):
    while name:
        if found := {name, f"{name}.__init__"} & modules:
            return found.pop()
        name = name.rpartition(".")[0]
    return None


@pytest.mark.parametrize("folder", [None, "offsetjax.", *INNER])
def test_no_import_runs_in_a_circle(folder):
    """Neither among the modules, nor among the entries of a folder."""

    def entry(module):
        if folder is None or module is None:
            return module
        return module.removeprefix(folder).split(".")[0] if module.startswith(folder) else None

    every, graph = dict(imports()), defaultdict(set)
    for module, names in every.items():
        others = {entry(module_of(name, set(every))) for name in names}
        graph[entry(module)] |= others - {None, entry(module)}
    assert sum(map(len, graph.values())) > 3
    graphlib.TopologicalSorter(graph).prepare()


def test_every_dependency_is_imported():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    imported = {name.partition(".")[0] for _, names in imports() for name in names}
    assert {re.match(r"\w+", each)[0] for each in required} <= imported


def test_the_sdist_holds_all_that_the_tests_read(tmp_path):
    unwanted = ".*venv", ".git", ".*_cache", "__pycache__", "*.egg-info", "build", "*.so"
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(*unwanted))
    shutil.rmtree(source / "benchmarks/results", ignore_errors=True)
    wanted = {
        path.relative_to(source).as_posix()
        for folder in ("offsetjax", "tests", "benchmarks", "docs", "notebooks")
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    program = "from setuptools.build_meta import build_sdist; build_sdist('..')"
    subprocess.run([sys.executable, "-c", program], cwd=source, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        assert wanted - {name.partition("/")[2] for name in archive.getnames()} == set()


@pytest.mark.parametrize("free_threaded", [0, 1])
def test_setuptools_takes_the_wheel_options(monkeypatch, free_threaded):
    given = {}
    monkeypatch.chdir(ROOT)
    monkeypatch.setitem(sysconfig.get_config_vars(), "Py_GIL_DISABLED", free_threaded)
    monkeypatch.setattr(setuptools, "setup", given.update)
    runpy.run_path("setup.py")
    command = setuptools.Distribution(given | {"script_name": "setup.py"}).get_command_obj(
        "bdist_wheel"
    )
    command.ensure_finalized()
    assert bool(command.py_limited_api) != bool(free_threaded)

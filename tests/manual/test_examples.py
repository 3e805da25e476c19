"""Every `python` and `sh` block of a page runs, in order, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.manual

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    # The commands that install are run by .ci/run itself.
    return [block for block in BLOCK.findall(page.read_text()) if "-m venv" not in block[1]]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    if "import sionna" in page.read_text() or "from sionna" in page.read_text():
        pytest.importorskip("sionna")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)


def anchors(page):
    headings = re.findall("^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("notebooks/*.ipynb"))], ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_equations_survive_markdown(page):
    """GitHub reads escapes and emphasis before it typesets, and bars some macros."""
    prose = re.sub("```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    assert prose.count("$") % 2 == 0
    for equation in re.findall(r"\$+([^$]+)\$+", prose):
        assert not re.search(r"\\\W|\W_|[*<>|\n]|operatorname", equation), equation

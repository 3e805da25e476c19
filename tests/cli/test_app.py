import re
import subprocess
import sys

import pytest

import offsetjax as oj
from offsetjax.cli import main


def test_version_through_python_m():
    command = [sys.executable, "-m", "offsetjax", "--version"]
    assert subprocess.check_output(command, text=True) == f"offsetjax {oj.__version__}\n"


def test_no_arguments_lists_the_commands(capsys):
    assert main([]) == 0
    assert {"demo", "precode"} <= set(re.findall("demo|precode", capsys.readouterr().out))


def test_demo_measures_an_outage_near_its_target(capsys):
    assert main(["demo"]) == 0
    robust, no_margin = map(float, re.findall(r"([\d.]+)% at median", capsys.readouterr().out))
    assert 0.5 < robust < 1.5
    assert 40 < no_margin < 60


@pytest.mark.parametrize(
    "command", ["", "demo", "generate", "inspect", "precode", "report", "info"]
)
def test_help_shows_no_type_beside_a_switch(capsys, command):
    assert main([*command.split(), "--help"]) == 0
    text = capsys.readouterr().out
    assert "Show this message" in text
    assert re.findall(r"<bool>|BOOLEAN", text) == []

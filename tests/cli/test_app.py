import gc
import io
import re
import subprocess
import sys

import numpy as np
import pytest

import offsetjax as oj
from offsetjax.cli import _app, main


def test_version_through_python_m():
    command = [sys.executable, "-m", "offsetjax", "--version"]
    assert subprocess.check_output(command, text=True) == f"offsetjax {oj.__version__}\n"


def test_no_arguments_lists_the_commands(capsys):
    assert main([]) == 0
    assert {"demo", "precode"} <= set(re.findall("demo|precode", capsys.readouterr().out))


@pytest.mark.slow
def test_demo_delivers_most_on_a_band_and_keeps_the_promise_with_the_learnt_error_alone(capsys):
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    bars = re.findall(r"[=#] ([\d.]+) +[\d.]+ +(\d+)%", out)
    goodput, lost = np.array(bars, float).reshape(5, 4, 2).T  # each is by scheduler and speed
    stale, fresh, ours, looped = goodput[:, :4]  # at the last speed, the soundings are too rare
    assert (ours > stale).all() and (looped > fresh).all() and lost[2].max() <= 10

    rows = re.findall(r"([\d.]+)% +([\d.]+) dB", out)
    (margin, dearer), (white, _), (learnt, power) = [map(float, row) for row in rows]
    assert learnt <= 1.5 and margin > 3 and white > 10 and power < dearer


@pytest.mark.parametrize(
    "command", ["", "demo", "generate", "inspect", "precode", "report", "info"]
)
def test_help_shows_no_type_beside_a_switch(capsys, command):
    assert main([*command.split(), "--help"]) == 0
    text = capsys.readouterr().out
    assert "Show this message" in text
    assert re.findall(r"<bool>|BOOLEAN", text) == []


def test_garbage_is_collected_rarely_only_while_the_command_runs(monkeypatch):
    monkeypatch.setattr(_app, "app", lambda *_, **__: gc.get_threshold()[0])
    before = gc.get_threshold()
    gc.set_threshold(700)
    try:
        assert main(["info"]) == 100_000 and gc.get_threshold()[0] == 700
    finally:
        gc.set_threshold(*before)


@pytest.mark.parametrize("code_page", ["cp1251", "cp437", "shift_jis"])
def test_output_never_fails_on_a_code_page(tmp_path, monkeypatch, code_page):
    np.save(path := tmp_path / "信道é.npy", np.exp(1j * np.arange(512.0) ** 2).reshape(8, 4, 16))
    console = io.TextIOWrapper(io.BytesIO(), code_page, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["inspect", str(path)]) == main(["precode", "--help"]) == 0
    assert re.search("8 [x×] 4 [x×] 16 .realizations", console.buffer.getvalue().decode(code_page))

"""The streaming benchmark runs the real command, and counts the right memory."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.speed import streaming


def test_it_writes_a_record_and_cleans_up(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(streaming, "_BLOCK", 4)
    # Perfect estimates spare the command from compiling the true outage.
    monkeypatch.setitem(streaming._LINK, "error_nmse_db", -np.inf)
    monkeypatch.setattr(streaming, "QUICK_SIZES", (10 * 4096,))
    assert streaming.main(["--quick", "--out", str(tmp_path), "--scratch", str(tmp_path)]) == 0
    (record,) = tmp_path.iterdir()
    (row,) = json.loads(record.read_text())["files"]
    assert (row["shape"], row["agrees"]) == ([10, 8, 64], True)
    assert f"| {row['ratio']:.2f} | yes |" in capsys.readouterr().out


def test_it_notices_wrong_powers():
    result = Path(__file__).parents[1] / "released" / "format_1" / "result.npz"
    with np.load(result) as stored:
        power = stored["power"]
    assert streaming._agrees(result, power, len(power))
    assert not streaming._agrees(result, 1.01 * power, len(power))
    assert not streaming._agrees(result, power, len(power) + 1)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_allocations_count_and_mapped_files_do_not(tmp_path):
    (tmp_path / "mapped").write_bytes(bytes(60_000_000))
    script = (
        "import mmap, sys, time; file = open(sys.argv[1], 'r+b');"
        "mapped = mmap.mmap(file.fileno(), 0); mapped.find(b'x');"
        "held = b'x' * 40_000_000; time.sleep(0.5)"
    )
    peak = streaming.run([sys.executable, "-S", "-c", script, tmp_path / "mapped"]).peak_bytes
    assert 40e6 < peak < 70e6

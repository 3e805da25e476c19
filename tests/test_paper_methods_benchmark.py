"""The benchmark runs and compares like with like. Nothing here depends on how long a call takes."""

import json
import subprocess
import sys
from pathlib import Path


def test_the_quick_run_records_both_comparisons(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper_methods", "--quick", "--out", tmp_path]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    record = json.loads((tmp_path / "paper_methods.json").read_text())
    assert set(record["budget"]["microseconds_per_realization"]) == {"precode", "budget"}
    gaps = record["one_shot"]["extra_power_db"]
    assert len(gaps) == 2 and all(-0.001 < gap < 0.1 for gap in gaps)

"""The accuracy part runs and finds agreement. Nothing here depends on how long a call takes."""

import json
import subprocess
import sys
from pathlib import Path


def test_the_quick_run_compares_optimal_with_the_conic_solver(tmp_path):
    options = ["--quick", "--only", "accuracy", "--conic-channels", "12", "--out", tmp_path]
    command = [sys.executable, "-m", "benchmarks.beyond_paper", *options]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    record = json.loads((tmp_path / "beyond_paper_accuracy.json").read_text())
    accuracy = record["accuracy"]
    assert "speed" not in record
    assert accuracy["channels"] == 12 and accuracy["conic_rank_one"] >= 3
    assert accuracy["solved_share"] == 1 and accuracy["worst_gap_db"] < 0.01
    assert "| Solved | 100.0% | at least 99% |" in run.stdout

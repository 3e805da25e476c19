"""The benchmark runs, and notices wrong answers. Nothing here depends on how long a call takes."""

import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

# The benchmarks are in the checkout only, not in the installed package.
sys.path.append(str(Path(__file__).parents[1]))

from benchmarks import baselines, comparison, scaling, timing
from benchmarks.agreement import agreeing_share
from offsetjax import reference


def test_the_quick_run_writes_a_record_and_a_plot(tmp_path):
    command = [sys.executable, "-m", "benchmarks.scaling", "--quick", "--out", tmp_path]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")
    record = json.loads((tmp_path / "scaling.json").read_text())
    assert record["versions"]["jax"] == jax.__version__
    assert record["hardware"]["backend"] == jax.default_backend()
    assert [row["skipped"] for row in record["rows"]] == [[], ["reference"]]
    for row in record["rows"]:
        assert {*row["microseconds_per_realization"], *row["skipped"]} == set(comparison.METHODS)
        assert set(row["compile_seconds"]) == {"offsetjax", "plain JAX"}


def test_a_wrong_method_fails_the_run(tmp_path, monkeypatch, capsys):
    right = baselines.batched_numpy
    monkeypatch.setattr(baselines, "batched_numpy", lambda h, **kw: 1.02 * right(h, **kw))
    monkeypatch.setattr(scaling, "QUICK_SWEEPS", {"batch": [comparison.Size(4, 2, 8)]})
    assert scaling.main(["--quick", "--out", str(tmp_path)]) == 1
    complaints = capsys.readouterr().err
    assert "NumPy agrees with offsetjax on only 0.0%" in complaints
    assert "plain JAX" not in complaints


def test_an_unusable_folder_is_refused_before_timing(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit):
        scaling.main(["--out", str(tmp_path / "file")])
    assert "--out must be a folder" in capsys.readouterr().err


@pytest.mark.parametrize("baseline", [baselines.plain_jax, baselines.batched_numpy])
def test_baselines_match_the_reference_in_single_precision(baseline):
    h = (np.random.default_rng(0).normal(size=(4, 3, 8, 2)) @ [1, 1j]).astype(np.complex64)
    w = baseline(h, **comparison.PROBLEM)
    assert w.dtype == np.complex64
    np.testing.assert_allclose(w, reference.precode(h, **comparison.PROBLEM).w, atol=1e-5)


def test_the_converged_baseline_answers_exactly_the_feasible_realizations():
    h = np.random.default_rng(0).normal(size=(100, 3, 4, 2)) @ [1, 1j] / 2
    expected = reference.precode(h, **comparison.PROBLEM)
    assert not expected.ok.all()
    assert agreeing_share(expected.w, baselines.converged_numpy(h, **comparison.PROBLEM)) == 1


def test_agreement_counts_every_realization_that_either_method_answers():
    ours, theirs = np.reshape([[1, 1, 1, 0, 0], [1, 1.1, np.nan, 1, np.nan]], (2, 5, 1, 1))
    assert agreeing_share(ours, theirs) == 1 / 4
    assert agreeing_share(0 * ours, 0 * ours) == 0


def test_contenders_take_turns_and_an_outlier_is_ignored(monkeypatch):
    order, durations = [], iter([1, 5, 100, 6, 2, 7])
    monkeypatch.setattr(timing, "_sample", lambda call: call() or next(durations))
    calls = {"a": lambda: order.append("a"), "b": lambda: order.append("b")}
    assert timing.median_seconds(calls, 3) == {"a": 2, "b": 6}
    assert order == ["a", "b"] * 3

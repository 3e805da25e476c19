import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

# On one worker, so that the experiments run once.
pytestmark = [pytest.mark.manual, pytest.mark.xdist_group("paper")]

ROOT = Path(__file__).parents[2]


def run(*arguments):
    command = [sys.executable, "-m", "benchmarks", "paper", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    done = run("--quick", "--out", out)
    assert done.returncode == 0, done.stderr
    return out, done.stdout


def record(quick, name):
    return json.loads((quick[0] / f"paper_{name}.json").read_text())


def values(points, key):
    return np.array([point[key][0] for point in points])


def test_every_design_buys_outage_with_power(quick):
    errors = record(quick, "designs")["errors"]
    assert [error["error_deviation"] for error in errors] == [0.1, 0.05]
    for error in errors:
        curves = error["conic"]["curves"]
        assert len(curves) == 6
        for name, points in curves.items():
            assert (np.diff(values(points, "power")) > 0).all()
            # That one ignores a part of the deviation, and its true outage can rise again.
            if name != "small_error_relaxation":
                assert (np.diff(values(points, "outage")) < 0).all()
        assert all(point["outage"][0] < point["level"] for point in curves["sphere_bounding"])
        assert error["relaxation"]["worst_db"] < 0.01


def test_loadings_meet_their_outage_and_share_their_power(quick):
    curves = record(quick, "loadings")["curves"]
    asked = [point["level"] for point in curves["exact"]]
    np.testing.assert_allclose(values(curves["exact"], "outage"), asked, rtol=0.01)
    powers = [values(curves[name], "power") for name in ("average", "offset")]
    np.testing.assert_allclose(*powers, rtol=1e-4)


def test_mean_powers_fall_and_lie_near_the_papers(quick):
    rows = record(quick, "antennas")["rows"]
    power, low, high = np.array([row["schemes"]["saving"]["power"] for row in rows]).T
    paper = np.array([row["paper_power"] for row in rows])
    assert len(rows) == 9
    assert (np.diff(power) < 0).all()
    # The quick sample is small, so it is the interval that must come within 0.12.
    assert ((low < paper + 0.12) & (high > paper - 0.12)).all()


def test_one_experiment_is_redrawn_from_its_record(quick):
    out, printed = quick
    (out / "paper_antennas.png").unlink()
    done = run("--redraw", "--only", "antennas", "--out", out)
    assert "Mean power" in done.stdout and "optimal" not in done.stdout
    assert done.stdout in printed
    assert (out / "paper_antennas.png").read_bytes().startswith(b"\x89PNG")


def test_redrawing_without_a_record_says_so(tmp_path):
    done = run("--redraw", "--out", tmp_path)
    assert done.returncode == 2
    assert "run without it first" in done.stderr

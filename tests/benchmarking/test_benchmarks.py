"""The benchmarks run and notice wrong answers. Nothing here depends on how long a call takes."""

import functools
import json

import jax
import numpy as np
import pytest

import offsetjax as oj
from benchmarks.__main__ import BENCHMARKS, main
from benchmarks.band import blocks, goodput, mcs_tables
from benchmarks.harness import paths, timing
from benchmarks.promise import forecasts
from benchmarks.quality import ageing, antenna_limits, forecast, optimum, rates
from benchmarks.speed import (
    carrier,
    comparison,
    default,
    factor,
    forecast_cost,
    fused,
    memory,
    other_designs,
    rivals,
    scaling,
)
from benchmarks.speed.agreement import agreeing_share
from offsetjax import reference
from offsetjax._checking import baselines

# One shape wherever it will do, since compiling is the whole cost.
ONE = comparison.Size(1, 2, 8)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a benchmark with one call for each sample, and returns its exit code and record."""
    monkeypatch.setattr(timing, "_SHORTEST_SAMPLE", 1e-9)
    monkeypatch.setattr(timing, "_PAUSE", 0)

    def quickly(benchmark, *options):
        code = benchmark.main(["--quick", "--out", str(tmp_path), *options])
        (path,) = tmp_path.glob("*.json")
        record = json.loads(path.read_text())
        assert record["kernel"] == paths.in_use()
        assert record["versions"]["jax"] == jax.__version__
        assert record["hardware"]["backend"] == jax.default_backend()
        return code, record

    return quickly


def test_scaling_records_and_plots_and_fails_on_a_wrong_method(run, tmp_path, monkeypatch, capsys):
    right = baselines.batched_numpy
    monkeypatch.setattr(baselines, "batched_numpy", lambda h, **kw: 1.02 * right(h, **kw))
    monkeypatch.setattr(scaling, "QUICK_SWEEPS", {"batch": [ONE]})
    code, record = run(scaling)
    (row,) = record["rows"]
    assert code == 1 and row["disagreeing"] == ["NumPy"]
    assert "NumPy agrees with offsetjax on only 0.0%" in capsys.readouterr().err
    assert set(row["microseconds_per_realization"]) == set(comparison.METHODS)
    assert set(row["compile_seconds"]) == {"offsetjax", "plain JAX"}
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")


def test_speed_prints_its_tables_with_or_without_torch_and_notices_faults(run, monkeypatch, capsys):
    def wrong(h, **problem):
        return h.mT

    monkeypatch.setattr(baselines, "plain_jax", wrong)
    monkeypatch.setattr(rivals, "sionna_versions", lambda: None)
    monkeypatch.setattr(memory, "precode_working_bytes", lambda size: 64)
    monkeypatch.setattr(default, "QUICK", default.Plan(1, [ONE], [ONE], {"batch": [ONE]}, [ONE]))
    code, record = run(default)
    out, err = capsys.readouterr()
    assert code == 1 and err.count("plain JAX gives the expected answer on only 0.0%") == 2
    agreement = {"pure-JAX path": 1, "plain JAX": 0, "true outage": 1}
    agreement |= {"PyTorch": 1} if rivals.torch_version() else {}
    assert record["throughput"][0]["agreeing_share"] == agreement
    assert record["latency"][0]["agreeing_share"] == {"un-jitted": 1, "plain JAX": 0}
    assert record["vmap"][0]["agreeing_share"] == {"vmap": 1}
    assert out.count("\n| --- |") == 6 and "Sionna is left out" in out
    assert "| 50.0% |" in out


@pytest.mark.slow
def test_fused_times_a_slot_with_or_without_mkl(run):
    code, record = run(fused)
    (row,), slot = record["rows"], record["slot_microseconds"]
    assert code == 0 and 0 < slot["median"] <= slot["99%"]
    assert ("mkl_microseconds" in row) == (fused.mkl_rival.load() is not None)


@pytest.mark.slow
def test_carrier_times_a_plan_that_serves(run):
    code, record = run(carrier)
    update, band, _ = record["rows"]
    assert code == 0 and band["served"] > 0 and 0 < update["median"] <= update["99%"]


@pytest.mark.release
def test_other_designs_compares_like_with_like_on_both_paths(run):
    code, record = run(other_designs)
    pure, fused, *others = record["rows"].values()
    assert code == 0 and len(others) == 5
    assert (pure["kernel"], fused["kernel"]) == ("jax", paths.in_use())


@pytest.mark.slow
def test_optimum_compares_optimal_with_the_conic_solver(run, capsys):
    code, record = run(optimum)
    assert code == 0 and record["channels"] == 12 and record["conic_rank_one"] >= 3
    assert record["solved_share"] == 1 and record["worst_gap_db"] < 0.01
    assert "| Solved | 100.0% |" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_rates_and_antenna_limits_meet_their_rivals(run, tmp_path):
    code, record = run(rates)
    assert code == 0 and record["rows"][0]["worst_ratio"] > 0.95
    (tmp_path / "rates.json").unlink()
    code, record = run(antenna_limits)
    assert (
        code == 0 and record["rows"][0]["gain_db"] > 1 and record["rows"][0]["worst_gap_db"] < 0.2
    )


@pytest.mark.slow
def test_factor_times_designs_that_succeed(run):
    code, record = run(factor)
    assert code == 0 and list(record["microseconds"]) == ["64"]


@pytest.mark.slow
def test_ageing_on_sionna_channels_favours_the_learnt_error(run, tmp_path):
    pytest.importorskip("sionna")
    _, record = run(ageing)
    (row,) = record["rows"].values()
    assert row[ageing.AWARE]["solved"] > 0.9
    assert row[ageing.AWARE]["seen_outage"] < 0.05 < row[ageing.WHITE]["seen_outage"]
    assert (tmp_path / "ageing.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_forecast_serves_drivers_whom_the_last_sounding_does_not(run, tmp_path):
    _, record = run(forecast)
    last, predicted = (record["rows"][name]["20"] for name in ("Last sounding", "Forecast"))
    assert last["solved"] < 0.2 and predicted["solved"] > 0.7 and predicted["seen_outage"] < 0.05
    assert predicted["error_db"] < min(last["error_db"] - 6, predicted["stated_db"])
    assert (tmp_path / "forecast.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_forecasts_keep_the_promise_on_hard_soundings_and_a_stale_one_does_not(run, monkeypatch):
    code, record = run(forecasts)
    assert code == 0 and len(record["rows"]) == 36
    monkeypatch.setattr(oj.Forecast, "at", lambda forecast, *_, at=oj.Forecast.at: at(forecast, 0))
    assert run(forecasts, "--count", "14")[0] == 1


@pytest.mark.slow
def test_goodput_is_most_on_a_forecast(run, tmp_path):
    _, record = run(goodput)
    stale, fresh, ours, looped = (row["20"] for row in record["rows"]["Drifting rays"].values())
    assert looped["goodput"] > fresh["goodput"] > stale["goodput"]
    assert ours["goodput"] > stale["goodput"] and ours["lost"] < 0.15
    assert (tmp_path / "goodput.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_sionna_decodes_our_blocks_unless_the_mcs_is_too_fast(run, monkeypatch):
    pytest.importorskip("sionna")
    code, record = run(blocks)
    assert code == 0 and record["rows"][0]["blocks"] > 5
    monkeypatch.setattr(oj, "precode_band", functools.partial(oj.precode_band, margin_db=-10.0))
    code, record = run(blocks)
    assert code == 1 and record["rows"][0]["lost"] > 0.5


@pytest.mark.slow
def test_sionna_gives_a_built_in_threshold_again(run):
    pytest.importorskip("sionna")
    (row,) = run(mcs_tables)[1]["rows"]
    threshold_db, _ = mcs_tables.nr_tables.MEASURED[row["bits_in_symbol"], row["rate_in_1024"]]
    assert row["threshold_db"] == pytest.approx(threshold_db, abs=0.4)


@pytest.mark.slow
def test_forecast_cost_times_a_forecast_that_works(run):
    _, record = run(forecast_cost)
    (update,), (scan,) = record["updates"], record["scans"]
    assert update["state_bytes"] > 0 and update["working_bytes"] > 0 and scan["error_db"] < -5


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_benchmark_is_listed_and_starts(name, capsys):
    assert main([]) == 0 and f"  {name} " in capsys.readouterr().out
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert f"python -m benchmarks {name} " in capsys.readouterr().out


def test_working_memory_sees_freed_scratch_but_neither_input_nor_output():
    mebibyte = 2**20
    given = np.ones(64 * mebibyte, np.uint8)
    measured = memory.working_bytes(lambda: np.tile(given, 2)[: given.size].copy())
    if measured is None or jax.default_backend() != "cpu":
        pytest.skip("resident memory is measured on Linux's CPU only")
    assert measured / mebibyte == pytest.approx(128, abs=24)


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

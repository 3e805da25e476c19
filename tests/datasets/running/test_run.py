import json

import numpy as np
import pytest

import offsetjax as oj
from offsetjax import reference
from offsetjax.cli import main
from offsetjax.datasets import generate, inspect_file, load_result, precode_file
from offsetjax.datasets._running import engine
from offsetjax.datasets._settings.settings import Settings

LINK = {"noise_power": 0.5, "directions": "zf"}


@pytest.fixture
def h():
    rng = np.random.default_rng(1)
    return (rng.normal(size=(5, 3, 8)) + 1j * rng.normal(size=(5, 3, 8))).astype(np.complex64)


def true_outage(h, w):
    return reference.outage_probability(h, w, sinr_db=6, noise_power=0.5, error_nmse_db=-20)


def run(folder, h, **options):
    np.save(folder / "h.npy", h)
    summary = precode_file(folder / "h.npy", folder / "out.npz", **LINK, **options)
    with np.load(folder / "out.npz", allow_pickle=False) as result:
        return summary, dict(result)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.complex64, 1e-4), (np.complex128, 1e-9)])
def test_perfect_estimates_give_the_pseudoinverse_in_the_files_precision(tmp_path, h, dtype, rtol):
    summary, result = run(tmp_path, h.astype(dtype), error_nmse_db=-np.inf)
    w = np.linalg.pinv(h.astype(np.complex128)) * np.sqrt(0.5 * 10**0.6)
    power = (abs(w) ** 2).sum(-2)
    assert result["w"].dtype == dtype
    np.testing.assert_allclose(result["w"], w, atol=rtol)
    np.testing.assert_allclose(result["power"], power, rtol=rtol)
    assert summary.median_power == pytest.approx(np.median(power.sum(-1)), rel=rtol)
    assert (result["format_version"], result["package_version"]) == (1, oj.__version__)
    settings = json.loads(result["settings"].item())
    assert (settings["outage"], settings["error_nmse_db"]) == (0.01, "-inf")
    assert settings["axes"] == ["batch", "user", "antenna"]
    assert summary.mean_outage is None and "taken to be perfect" in str(summary)


def test_chunks_with_a_short_last_one_keep_their_order_and_batch_axes(tmp_path, h, monkeypatch):
    monkeypatch.setattr(engine, "_MOST_SAMPLED", 5)
    order = np.random.default_rng(2).integers(5, size=(2, 7))
    summary, result = run(tmp_path, h[order], error_nmse_db=-20, chunk_size=5)
    expected = oj.precode(h, **LINK, sinr_db=6.0, outage=0.01, error_nmse_db=-20.0)
    assert summary.counts[oj.Status.OK] == 14
    for name in ("w", "power", "offset", "served", "status"):
        wanted = np.asarray(getattr(expected, name))[order]
        np.testing.assert_allclose(result[name], wanted, atol=1e-5, strict=True)
    outage = true_outage(h, expected.w)[order.ravel()[[0, 3, 6, 10, 13]]]
    assert summary.mean_outage == pytest.approx(outage.mean(), rel=1e-3)
    assert summary.worst_outage == pytest.approx(outage.max(), rel=1e-3)
    assert "5 of 14, evenly spread" in str(summary)


@pytest.mark.parametrize(
    ("shape", "count"),
    [((3, 8), 1), ((10**6, 8, 64), 4096), ((999, 64, 64), 8), ((999, 4, 8192), 64), ((129, 4), 0)],
)
def test_the_outage_sample_is_bounded_in_work_and_memory(shape, count):
    assert len(set(engine.sample_indices(Settings.of({"shape": shape})))) == count


def test_bad_realizations_are_counted_and_left_out_of_the_median(tmp_path, h):
    h[0, 1, 2], h[1, 0], h[2] = np.nan, 0, 0
    summary, result = run(tmp_path, h, error_nmse_db=-20)
    assert (summary.feasible, summary.counts[oj.Status.INVALID_INPUT]) == (3, 1)
    assert summary.median_power == pytest.approx(np.median(result["power"][[1, 3, 4]].sum(-1)))
    outage = true_outage(h, result["w"])[result["served"]]
    assert summary.mean_outage == pytest.approx(outage.mean(), rel=1e-3)
    assert "INVALID_INPUT: " in str(summary)
    assert "PARTIAL: " in str(summary)
    assert "Most realizations" not in str(summary)


def test_mostly_infeasible_says_what_to_try(tmp_path, h):
    summary, _ = run(tmp_path, h, error_nmse_db=10)
    assert (summary.feasible, summary.median_power) == (0, None)
    assert "Most realizations are infeasible" in str(summary)
    assert str(summary).index("--total-power P --outage") < str(summary).index("--users")


def test_a_budget_too_small_for_anybody_keeps_the_costs_and_says_what_to_try(tmp_path, h):
    summary, result = run(tmp_path, h, error_nmse_db=-20, total_power=1e-3, max_offset=np.inf)
    assert (summary.served, summary.median_offset) == (0, None)
    np.testing.assert_allclose(result["cost_share"].sum(-1), 1, rtol=1e-5)
    assert json.loads(result["settings"].item())["max_offset"] == "inf"
    assert "Try --outage 0.01" in str(summary)


def test_a_budget_reschedules_more_users_than_antennas_even_for_zero_forcing(tmp_path, h):
    with pytest.warns(UserWarning, match="more users than antennas"):
        summary, result = run(tmp_path, h.mT, error_nmse_db=-20, total_power=100)
    assert summary.counts[oj.Status.PARTIAL] == 5
    assert summary.served == result["served"].sum() <= 5 * 3
    assert "left out" in str(summary)


def test_empty_realizations_are_not_blamed_on_the_targets(tmp_path, h):
    h[:4] = 0
    summary, result = run(tmp_path, h, error_nmse_db=-20)
    assert (summary.empty, summary.infeasible, summary.feasible) == (4, 0, 1)
    assert "all zeros, with nobody to serve: 4" in str(summary)
    assert "Most realizations" not in str(summary)
    assert "Status    1 OK, 4 empty\nFeasible  1 of 1 that are not empty" in str(summary)
    assert f"; {summary.mean_outage:.3g} without the empty" in str(summary)
    arrays = {
        "w",
        "power",
        "offset",
        "served",
        "status",
        "empty",
        "true_outage",
        "true_outage_index",
    }
    assert set(result) == arrays | {"settings", "package_version", "format_version"}


def test_shards_share_the_outage_sample_of_the_plain_run(tmp_path, h):
    summary, result = run(tmp_path, h, error_nmse_db=-20, chunk_size=2)
    options = LINK | {"error_nmse_db": -20, "weights": False}
    for index in range(2):
        last = precode_file(tmp_path / "h.npy", tmp_path / "s.zarr", **options, shard=(index, 2))
    assert last.mean_outage == summary.mean_outage
    stored = load_result(tmp_path / "s.zarr")["true_outage"]
    np.testing.assert_array_equal(stored, result["true_outage"])
    np.testing.assert_allclose(stored, true_outage(h, result["w"]), rtol=1e-2)


def test_a_bad_value_in_the_file_marks_only_its_realization(tmp_path, h):
    noise = np.random.default_rng(2).uniform(0.1, 1, (5, 3))
    power = 10**0.6 * noise * (abs(np.linalg.pinv(h)) ** 2).sum(-2)
    noise[1, 2], noise[3, 0], power[[1, 3]] = np.nan, -1, 0
    np.savez(tmp_path / "h.npz", h=h, noise=noise)
    options = {"variable": "h", "noise_variable": "noise", "error_variance": 0, "directions": "zf"}
    precode_file(tmp_path / "h.npz", tmp_path / "out.h5", **options, chunk_size=3)
    result = load_result(tmp_path / "out.h5")
    assert result["status"].tolist() == [0, 5, 0, 5, 0]
    np.testing.assert_allclose(result["power"], power, rtol=1e-4)


def test_a_run_redoes_what_single_precision_cannot_resolve(tmp_path, h):
    h[2, 0] = h[2, 1] + 1e-3 * h[2, 0]
    assert oj.precode(h, **LINK, sinr_db=6.0, outage=0.01, error_nmse_db=-np.inf).status[2] == 4
    summary, result = run(tmp_path, h, error_nmse_db=-np.inf)
    assert summary.counts[oj.Status.OK] == 5
    power = 0.5 * 10**0.6 * (abs(np.linalg.pinv(h.astype(complex))) ** 2).sum(-2)
    np.testing.assert_allclose(result["power"], power, rtol=5e-3)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"outage": 0.01}, {"max_outage": 0.01}),
        ({"offset": 2}, {"min_offset": 2}),
        ({"outage": 0.01, "outage_model": "gaussian"}, {"min_offset": 2.3263479}),
        ({"outage": 0.1, "outage_model": "cantelli"}, {"min_offset": 3}),
    ],
)
def test_under_a_budget_an_outage_is_the_most_for_those_who_are_served(tmp_path, h, given, meant):
    link = {"error_nmse_db": -20, "total_power": 0.6, "overwrite": True}
    summary, got = run(tmp_path, h, **link, **given)
    assert 0 < summary.served < got["served"].size
    np.testing.assert_allclose(got["w"], run(tmp_path, h, **link, **meant)[1]["w"], atol=1e-6)


def test_the_suggested_command_serves_users_who_are_too_alike_to_serve_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OFFSETJAX_CACHE", "off")
    generate("h.npy", model="correlated", realizations=40, users=15, antennas=16)
    assert precode_file("h.npy", "all.npz", noise_power=0.01, error_nmse_db=-20).feasible < 10
    assert main(inspect_file("h.npy").command.split()[1:]) == 0
    result = load_result("result.npz")
    assert result["served"].any(1).all()
    assert result["true_outage"][result["served"]].max() <= 0.01


def test_a_budget_says_if_it_promises_no_outage(tmp_path, h):
    link = {"error_nmse_db": -20, "total_power": 100, "overwrite": True}
    assert "and no outage" in str(run(tmp_path, h, **link)[0])
    assert "and no outage" not in str(run(tmp_path, h, **link, outage=0.01)[0])

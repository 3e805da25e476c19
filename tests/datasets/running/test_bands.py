import json

import jax
import numpy as np
import pytest
from bands import each_band, handset_margins, margins
from forecasts import moving, sounded
from runs import settings_of
from support import gaussian

import offsetjax as oj
from offsetjax import Status
from offsetjax.cli import main
from offsetjax.datasets import load_result, precode_file, report

LINK = {"total_power": 10.0, "noise_power": 1.0}
STATED = LINK | {"error_variance": 0.02, "block_error": 0.1, "chunk_size": 3}
AXES = "batch,frequency,user,antenna"
REPLAY = LINK | {"axes": "batch,time,frequency,user,antenna", "delay": 1, "mcs_table": 2}


@pytest.fixture
def h(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    h = gaussian(rng, (5, 6, 3, 8), np.complex64)
    h[1] = 0
    np.save("h.npy", h)
    return h


def run(output="out.npz", **options):
    return precode_file("h.npy", output, overwrite=True, **{"axes": AXES} | STATED | options)


def plan_of(result):
    columns = result["settings"]["mcs_columns"]
    link = {name: np.take(columns[name], result["mcs"]) for name in ("threshold_db", "beta")}
    stored = ("w", "served", "power", "mcs", "rate", "status")
    return oj.BandPlan(**{name: result[name] for name in stored}, **link)


def test_each_band_has_the_references_plan_and_the_summary_counts_its_blocks(h):
    summary, result = run(), load_result("out.npz")
    expected = oj.reference.precode_band(h, **LINK, error_variance=0.02)
    np.testing.assert_array_equal(result["status"], expected.status)
    assert abs(result["mcs"] - expected.mcs).max() <= 1
    np.testing.assert_allclose(result["w"], expected.w, atol=0.01)

    margin, served = result["block_margin"], result["served"]
    assert (np.isnan(margin) == ~served[:, None]).all() and margin.shape == (5, 16, 3)
    assert 0 < margin.std(1)[served].mean() < 1
    assert summary.blocks_judged == 16 * served.sum() and summary.empty == 1
    assert summary.blocks_lost == (margin < 0).sum() / summary.blocks_judged < 0.1
    arrived = result["rate"] * (margin >= 0).mean(1)
    assert summary.goodput == pytest.approx(arrived.sum() / 4)
    assert summary.mean_rate == pytest.approx(result["rate"].sum() / 4)
    assert "asked for 0.1, which" in str(summary) and "Goodput" in str(summary)


def test_a_perfect_estimate_is_judged_on_itself(h):
    run(error_variance=0.0)
    result = load_result("out.npz")
    expected = np.where(result["served"], margins(h, plan_of(result)), np.nan)
    np.testing.assert_allclose(result["block_margin"], expected[:, None].repeat(16, 1), atol=1e-3)


@pytest.mark.parametrize("name", ["out.mat", "out.h5", "out.zarr"])
def test_every_form_holds_the_same_and_reports_it(h, name):
    summary = run()
    assert run(name) == summary == report(name, plot="out.png")
    np.testing.assert_equal(load_result(name), load_result("out.npz"))
    assert run(name) == summary


def test_shards_give_the_result_of_one_run(h):
    run()
    for shard in range(2):
        precode_file("h.npy", "out.zarr", axes=AXES, shard=(shard, 2), **STATED | {"chunk_size": 2})
    whole, sharded = load_result("out.npz"), load_result("out.zarr")
    np.testing.assert_allclose(sharded["block_margin"], whole["block_margin"], atol=0.01)


def test_a_tone_that_nobody_measured_is_a_guard_and_other_gaps_spoil_their_band(h):
    h[:, 2], h[3, 0, 0, 0], h[4] = np.nan, np.nan, np.nan
    np.save("h.npy", h)
    run()
    result = load_result("out.npz")
    names = [Status(status).name for status in result["status"]]
    assert names == ["OK", "INFEASIBLE", "OK", "INVALID_INPUT", "INVALID_INPUT"]
    assert not result["w"][:, 2].any() and np.isfinite(result["block_margin"][0]).all()


def test_the_command_takes_a_table_as_a_spreadsheet_saves_it(h, capsys):
    rows = "MCS;Beta;Efficiency;Threshold (dB)\r\n0;1,5;0,5;-1,5\r\n1;4;2;6\r\n2;16;4;13\r\n"
    with open("table.csv", "w", encoding="utf-8-sig", newline="") as file:
        file.write(rows)
    flags = f"--axes {AXES} --total-power 10 --noise-power 1 --error-variance 0.02"
    assert main(f"precode h.npy -o out.npz {flags} --mcs-table table.csv".split()) == 0
    result = load_result("out.npz")
    columns = {"efficiency": [0.5, 2, 4], "threshold_db": [-1.5, 6, 13], "beta": [1.5, 4, 16]}
    assert result["settings"]["mcs_columns"] == columns
    assert set(result["rate"][result["served"]]) <= {0.5, 2, 4}
    capsys.readouterr()
    assert main(["report", "out.npz", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["settings"]["block_error"] == 0.1


@pytest.mark.parametrize(
    "text",
    [
        "MCS,Modulation,Efficiency,Threshold,Beta,Note\n0,QPSK,0.5,-1.5,1.5,x\n1,16QAM,2,6,4,\n",
        "# efficiency threshold_db beta\n5.0e-01 -1.5e+00 1.5e+00\n2.0e+00 6.0e+00 4.0e+00\n",
        "Link curves\nβ\tefficiency\tthreshold\n-\tbit\tdB\n1.5\t0.5\t-1.5\n4\t2\t6\n",
    ],
)
def test_a_table_may_have_text_beside_it(text, tmp_path):
    (tmp_path / "table.txt").write_text(text, "utf-8")
    columns = {"efficiency": [0.5, 2], "threshold_db": [-1.5, 6], "beta": [1.5, 4]}
    assert (
        settings_of(
            total_power=1, noise_power=1, delay=1, mcs_table=tmp_path / "table.txt"
        ).design.mcs_columns
        == columns
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"axes": None}, "needs a frequency axis"),
        ({"total_power": None}, "spends a budget"),
        ({"block_error": 0.7}, "--block-error must be"),
        ({"sinr_db": 3, "for_rate": True}, "conflicts with --sinr-db"),
        ({"band_subcarriers": 5}, "--band-subcarriers must be from the 6 tones"),
        ({"group_tones": 0}, "--group-tones must be"),
        ({"block_error": None, "max_layers": 2}, "--block-error is needed for --max-layers"),
        ({"mcs_table": 3}, "--mcs-table takes 1 or 2"),
        ({"mcs_table": "efficiency,threshold_db,beta\n2,6,4\n1,9,5\n"}, "must be increasing"),
        ({"mcs_table": "efficiency,threshold_db,beta\n1,nan,4\n"}, "nan at MCS 0"),
        ({"mcs_table": "1,2,3\n4,5,6\n"}, "whose heading names"),
    ],
)
def test_what_cannot_be_planned_is_refused_with_its_flag(h, tmp_path, options, message):
    if isinstance(text := options.get("mcs_table"), str):
        (tmp_path / "table.csv").write_text(text)
        options = {"mcs_table": "table.csv"}
    with pytest.raises(ValueError, match=message):
        run(**options)
    assert not (tmp_path / "out.npz").exists()


@pytest.mark.slow
def test_a_replay_judges_each_block_on_the_later_sounding(rng, h):
    soundings = sounded(rng, moving(), unlocked=True)
    soundings[0, -1, :, 0] = np.nan
    np.save("h.npy", soundings)
    stale = precode_file("h.npy", "stale.npz", history=18, predict=False, **REPLAY)
    fresh = precode_file("h.npy", "fresh.npz", history=18, chunk_size=5, **REPLAY)
    for summary, name in ((stale, "stale.npz"), (fresh, "fresh.npz")):
        result = load_result(name)
        expected = margins(np.nan_to_num(soundings[:, 18:]), plan_of(result))
        expected[~result["served"]] = expected[0, -1, 0] = np.nan
        np.testing.assert_allclose(result["block_margin"][:, :, 0], expected, atol=1e-3)
        assert summary.lost_interval[0] <= 0.1 and summary == report(name)
    assert fresh.blocks_lost <= 0.15 and fresh.goodput > 1.3 * stale.goodput

    forecast = oj.predict(soundings[1, :18], sounding_noise=0)
    plan = jax.device_get(oj.precode_band(forecast, **LINK))
    np.testing.assert_allclose(result["power"][1, 0], plan.power, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("replay", [{}, {"delay": 1, "error_variance": None}], ids=str)
def test_each_layer_has_a_block_of_its_own(rng, h, replay):
    h = gaussian(rng, (1, 4, 2, 2, 8), np.complex64) + 0.03 * gaussian(rng, (8, 4, 2, 2, 8), "c8")
    np.save("h.npy", h)
    run(axes="time,frequency,user,receive,antenna", layers=2, **replay)
    result = load_result("out.npz")
    later = h[-len(result["w"]) :]
    rows = (result["combiners"] @ later).reshape(len(later), 4, 4, 8)
    assert result["served"].sum(-1).min() > 2
    assert np.mean(margins(rows, plan_of(result))[result["served"]] >= 0) >= 0.85


HANDSETS = {
    "axes": "time,frequency,user,receive,antenna",
    "group_tones": 2,
    "band_subcarriers": 2400,
}


def for_handsets(h, **link):
    frame = {"receive_antennas": 2, "tone_group": 2, "subcarriers": 2400}
    return jax.device_get(oj.precode_band(h, **LINK, **frame, **link))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.mat", "out.zarr"])
def test_a_receive_axis_gives_handsets_with_one_mcs_and_beams_for_each_group(rng, h, name):
    h = gaussian(rng, (4, 1, 3, 2, 8), "c8") + 0.2 * gaussian(rng, (4, 6, 3, 2, 8), "c8")
    h[0, :, 0, 1] = h[1, 3] = np.nan
    np.save("h.npy", h)
    summary, result = run(name, **HANDSETS, error_variance=0.0), load_result(name)
    rows = h.reshape(4, 6, 6, 8)
    plan = for_handsets(rows, error_variance=0.0)
    assert plan.ok.all() and plan.layers.max() == 2 and summary == report(name, plot="out.png")
    for array in ("w", "mcs", "layers", "bits", "power", "rate"):
        np.testing.assert_allclose(result[array], getattr(plan, array), atol=1e-3)
    expected = np.where(plan.served, oj.block_margin(rows, plan, noise_power=1), np.nan)
    np.testing.assert_allclose(result["block_margin"][:, 0], expected, atol=2e-3)
    assert "Handsets  3 of 2 antennas" in str(summary) and "group tones 2" in str(summary)


@pytest.mark.slow
@pytest.mark.parametrize("predict", [True, False])
def test_a_replay_judges_handsets_on_the_later_sounding(h, predict):
    motion = {"speed": 1.0, "bandwidth": 3e6, "receive_antennas": 2}
    h = oj.channels.multipath(jax.random.key(0), (24, 20, 6, 8), **motion)
    h = np.asarray(oj.channels.add_error(jax.random.key(1), h, error_nmse_db=-25))
    np.save("h.npy", h.reshape(24, 20, 3, 2, 8))
    summary = run(**HANDSETS, error_variance=None, delay=1, history=16, predict=predict)
    result = load_result("out.npz")
    assert result["w"].shape == (8, 10, 8, 6) and summary.blocks_lost <= 0.15 < summary.goodput
    if predict:
        plan = for_handsets(oj.predict(h[None, :16], sounding_noise=0))
        expected = handset_margins(h[16], each_band(plan)[0])[plan.served[0]]
        np.testing.assert_allclose(
            result["block_margin"][0, 0, plan.served[0]], expected, atol=0.02
        )

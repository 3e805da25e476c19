"""`--predict`: a replay on a forecast that is updated as it goes."""

import pickle

import jax
import numpy as np
import pytest
from support import gaussian

import offsetjax as oj
from offsetjax import reference
from offsetjax.cli import main
from offsetjax.datasets import generate, load_result, precode_file, report
from offsetjax.datasets._running import chunks

AXES = "batch,time,frequency,user,antenna"
LINK = {"noise_power": 1, "sinr_db": -6, "offset": 1, "directions": "zf"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OFFSETJAX_CACHE", "off")


@pytest.fixture
def h():
    """Soundings 0 to 11 are the history, and 11 to 16 are designed from."""
    size = {"realizations": 2, "users": 2, "antennas": 8, "times": 18, "tones": 16}
    generate("h.npy", **size, model="multipath", speed=3, drift=0.05, unlocked=True)
    return np.load("h.npy")


def replay(h, name="out.npz", **options):
    if h is not None:
        np.save("h.npy", h)
    given = {"delay": 1, "predict": True, "history": 12, "axes": AXES, "chunk_size": 8}
    summary = precode_file("h.npy", name, **LINK | given | {"overwrite": True} | options)
    return summary, summary and load_result(name)


def test_it_designs_for_each_forecast_and_measures_its_error(h):
    summary, got = replay(h)
    forecast = reference.predict(h[:, :14], sounding_noise=0)
    want = reference.precode(forecast.h, **forecast.error, **LINK)
    assert want.ok.mean() > 0.8
    sinr = reference.sinr(h[:, 14], want.w, noise_power=1) / 10 ** (LINK["sinr_db"] / 10)
    both = want.served & got["served"][:, 2]
    assert np.median(abs(got["seen_margin"][:, 2, :, 0][both] / sinr[both] - 1)) < 0.01
    for name, estimate in (("forecast_error", forecast.h), ("sounding_error", h[:, 13])):
        power, overlap = np.sum(abs(h[:, 14]) ** 2, -1), np.vecdot(estimate, h[:, 14])
        error = 1 + (np.sum(abs(estimate) ** 2, -1) - 2 * abs(overlap)) / power
        np.testing.assert_allclose(got[name][:, 2], error, rtol=0.05)
    assert summary.forecast_error < summary.sounding_error / 4
    assert f"forecast {10 * np.log10(summary.forecast_error):.1f} dB, last sounding" in str(summary)
    assert report("out.npz").as_dict() == summary.as_dict()


@pytest.mark.parametrize("changed", [12, 15])
def test_no_sounding_reaches_a_forecast_that_is_judged_on_it(h, changed):
    _, before = replay(h)
    h[:, changed:] += 0.1 * h[:, changed:, :, :, ::-1]
    _, after = replay(h)
    judged_on_it = changed - 12
    for name in ("w", "stated_error"):
        same = [np.array_equal(after[name][:, i], before[name][:, i]) for i in range(6)]
        assert same == [step <= judged_on_it for step in range(6)]
    assert (after["forecast_error"] != before["forecast_error"])[:, judged_on_it].all()


@pytest.mark.parametrize("name", ["out.mat", "out.h5", "out.zarr"])
def test_every_form_holds_the_same(h, name):
    np.testing.assert_equal(replay(h, name)[1], replay(h)[1])


def test_shards_and_a_resumed_run_equal_the_plain_one(h):
    summary, want = replay(h)
    for shard in (2, 0):
        assert replay(None, "s.zarr", shard=(shard, 5), overwrite=False)[0] is None
    again, got = replay(None, "s.zarr", resume=True, overwrite=False)
    assert again == summary
    np.testing.assert_equal(got, want)


def test_a_worker_takes_each_sounding_once_though_each_task_brings_a_new_job(h, monkeypatch):
    load, update, updates = chunks.Job.load, oj.Forecast.update, []
    monkeypatch.setattr(chunks.Job, "load", lambda job, n: load(pickle.loads(pickle.dumps(job)), n))
    monkeypatch.setattr(oj.Forecast, "update", lambda *both: updates.append(0) or update(*both))
    replay(h)
    assert len(updates) == 2 * 15


def test_guards_and_gaps_are_neither_served_nor_judged(h, rng):
    h[:, :, :2], h[:, :, -1] = 0.05 * gaussian(rng, h[:, :, :2].shape, h.dtype), 0
    h[0, 13], h[1, :, :, 0] = np.nan, np.nan
    summary, got = replay(h)
    assert got["empty"][:, :, [0, 1, -1]].all() and summary.empty == 2 * 6 * 3
    assert np.isnan(got["seen_margin"][0, 1]).all() and got["served"][0, 2].any()
    assert not got["served"][1, ..., 0].any() and got["served"][1, :, 2:-1, 1].mean() > 0.9
    assert "no forecast (guards" in str(summary)


def test_an_antenna_that_is_never_measured_gets_no_power_and_the_rest_are_judged(h):
    h[..., 3] = np.nan
    summary, got = replay(h)
    assert got["served"].mean() > 0.8 and not got["w"][..., 3, :].any()
    assert np.array_equal(np.isfinite(got["seen_margin"][..., 0, :]), got["served"])
    assert summary.forecast_error < summary.sounding_error


@pytest.mark.parametrize("gap", ["NaN", "repeat"])
def test_users_in_turn_are_served_in_every_step_and_judged_at_their_turns(h, gap):
    turns = h.repeat(2, 1)
    turns[:, 1:, :, 1] = turns[:, :-1, :, 1]
    if gap == "NaN":
        turns[:, 1::2, :, 0] = turns[:, 2::2, :, 1] = np.nan
    summary, got = replay(turns, history=30)
    judged = np.isfinite(got["seen_margin"]).any((0, 2, 3))
    assert got["served"].mean() > 0.7 and np.array_equal(judged, np.tile(np.eye(2), (3, 1)))
    assert summary.goodput > 0.8 * summary.mean_rate


def test_a_block_is_judged_on_a_comb_but_not_on_one_hop():
    h = np.asarray(
        oj.channels.multipath(jax.random.key(0), (2, 18, 16, 2, 8), speed=0.3, bandwidth=1e6)
    )
    time, tone = np.ogrid[:18, :16]
    for unsounded, is_judged in ((tone % 2 + 0 * time, True), (tone // 8 != time % 2, False)):
        np.save("h.npy", np.where(unsounded[..., None, None], np.complex64(np.nan), h))
        link = {"noise_power": 1, "total_power": 10, "block_error": 0.1, "overwrite": True}
        summary = precode_file("h.npy", "out.npz", axes=AXES, delay=1, history=14, **link)
        assert summary.served > 0 and bool(summary.blocks_judged) == is_judged


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", ["--delay 1", "--delay 2 --group-tones 3", "--delay 1 --layers 1 --chunk-size 50"]
)
def test_a_generated_file_keeps_the_promise(flags):
    size = "--realizations 6 --users 4 --antennas 16 --times 32 --tones 32"
    assert main(f"generate h.npy --model multipath {size} --speed 2 --drift 0.05".split()) == 0
    axes = AXES
    if "--layers" in flags:
        np.save("h.npy", np.load("h.npy").reshape(6, 32, 32, 2, 2, 16))
        axes = AXES.replace("user", "user,receive")
    link = f"--axes {axes} --noise-power 1 --total-power 10 --for-rate --predict"
    assert main(f"precode h.npy -o out.npz {link} {flags}".split()) == 0
    summary = report("out.npz")
    assert summary.goodput > 6 and 0.0005 < summary.seen_outage <= 0.02


def test_a_horizon_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="--predict takes a --delay of at most 16"):
        replay(np.ones((1, 40, 1, 1, 2), np.complex64), delay=17, history=20)


def test_a_replay_predicts_wherever_it_can_unless_told_not_to(tmp_path):
    path, shape = tmp_path / "h.npy", {"users": 1, "antennas": 2, "times": 36, "tones": 1}
    generate(path, realizations=1, model="multipath", **shape)
    link = {"noise_power": 1, "offset": 1, "directions": "zf", "overwrite": True}

    def predicts(**options):
        axes = "batch,time,frequency,user,antenna"
        precode_file(path, tmp_path / "out.npz", axes=axes, **link, **options)
        return "forecast_error" in load_result(tmp_path / "out.npz")

    assert predicts(delay=1)
    assert not predicts(delay=1, predict=False) and not predicts(delay=17)

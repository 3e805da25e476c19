"""`--delay`: what is learnt from, designed from and judged on."""

import numpy as np
import pytest
import scipy.io
from support import broken_promise, gaussian

import offsetjax as oj
from offsetjax import reference
from offsetjax.cli import main
from offsetjax.datasets import generate, load_result, precode_file, report
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading
from offsetjax.datasets._results.plots import draw
from offsetjax.datasets._running import chunks
from offsetjax.datasets._running.replay.learning import learnt
from offsetjax.datasets._running.replay.soundings import as_soundings
from offsetjax.datasets._settings.settings import Replay

AXES = "batch,time,frequency,user,antenna"
# Fixed directions and one size of chunk keep these tests to one quick program.
QUICK = {"noise_power": 1, "sinr_db": 0, "offset": 1, "directions": "zf", "chunk_size": 6}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OFFSETJAX_CACHE", "off")


@pytest.fixture
def h():
    """With `--delay 2`, soundings 0 to 4 are the history, and 4 to 7 are designed from."""
    generate(
        "h.npy",
        realizations=2,
        users=2,
        antennas=8,
        model="multipath",
        times=10,
        tones=5,
        speed=0.3,
    )
    return np.load("h.npy")


def replay(h, name="out.npz", axes=AXES, **options):
    if h is not None:
        np.save("h.npy", h)
    given = {**QUICK, "delay": 2, "group_tones": 2, "axes": axes, "overwrite": True}
    given |= {"predict": False} | options
    summary = precode_file(given.pop("path", "h.npy"), name, **given)
    return summary, summary and load_result(name)


def turned(h, towards):
    return h * np.exp(1j * np.angle(np.sum(h.conj() * towards, -1, keepdims=True)))


def learning_pairs(known, true):
    """Of `(drop, sample, K, Nt)`, where the error along the channel is made circular."""
    true, power = turned(true, known), np.sum(abs(known) ** 2, -1, keepdims=True)
    along = np.sum(known.conj() * true, -1, keepdims=True).real
    excess = along / power - along.sum(1, keepdims=True) / power.sum(1, keepdims=True)
    return known, true + excess * known * 1j * (-1) ** np.arange(known.shape[1])[:, None, None]


def test_a_replay_is_learning_designing_and_judging_by_hand(h):
    summary, got = replay(h)
    groups = (h[:, :, ::2] + turned(h[:, :, [1, 3, 4]], h[:, :, ::2])) / 2
    # The last group has one tone, and then a gap.
    tones = h[:, :, [0, 1, 2, 3, 4, 4]]
    known, true = tones[:, :3].copy(), tones[:, 2:5].copy()
    known[:, :, 5] = true[:, :, 5] = 0
    with np.errstate(invalid="ignore"):
        pairs = learning_pairs(known.reshape(2, 18, 2, 8), true.reshape(2, 18, 2, 8))
    gain, variance, factor = (x[:, None, None] for x in reference.learn_error(*pairs))
    apart = turned(h[:, 4:8, ::2], groups[:, 4:8]) - groups[:, 4:8]
    other = turned(tones[:, 4:8, 1::2], groups[:, 4:8]) - groups[:, 4:8]
    spread = gain[..., None, None] * np.stack([apart, other], -2) / np.sqrt(2)
    factor = np.concatenate([np.broadcast_to(factor, (2, 4, 3, 2, 8, 8)), spread], -2)
    factor = np.linalg.qr(factor).R
    link = {name: QUICK[name] for name in ("noise_power", "sinr_db", "offset", "directions")}
    want = reference.precode(
        gain[..., None] * groups[:, 4:8], **link, error_variance=variance, error_factor=factor
    )
    assert want.ok.mean() > 0.8
    np.testing.assert_allclose(got["w"], want.w, rtol=0, atol=2e-3 * abs(want.w).max())

    sinr = reference.sinr(h[:, 6:], got["w"].repeat(2, 2)[:, :, :5], noise_power=1)
    sinr = np.where(got["served"].repeat(2, 2)[:, :, :5], sinr, np.nan)
    margin = got["seen_margin"].reshape(2, 4, 6, 2)
    np.testing.assert_allclose(margin[:, :, :5], sinr, rtol=1e-4)
    assert np.isnan(margin[:, :, 5]).all()
    assert summary.seen_outage == np.sum(sinr < 1) / summary.seen_count > 0
    assert "soundings 0 to 4; beams from soundings 4 to 7, each tested 2 later, for 2 tones" in str(
        summary
    )
    assert report("out.npz").as_dict() == summary.as_dict()
    assert f"{summary.seen_outage:.2%} seen" in draw(got).axes[2].get_title()


def test_a_users_phase_on_each_tone_is_no_error(h, rng):
    _, want = replay(h)
    _, got = replay(h * np.exp(2j * np.pi * rng.random((*h.shape[:-1], 1))).astype(h.dtype))
    for name in ("seen_margin", "power", "sounding_error", "stated_error"):
        np.testing.assert_allclose(got[name], want[name], rtol=2e-3, err_msg=name)


@pytest.mark.parametrize("spoil", [lambda x: 10 * x, lambda x: x[..., ::-1], lambda x: x / 10])
@pytest.mark.parametrize("time", [0, 2])
def test_one_bad_sounding_does_not_spoil_the_error(h, spoil, time):
    clean, _ = replay(h)
    h[:, time] = spoil(h[:, time])
    summary, _ = replay(h)
    assert summary.feasible == clean.feasible and summary.stated_error < 2 * clean.stated_error


def test_where_nothing_is_solved_the_summary_names_what_it_measured(h, rng):
    summary, got = replay(gaussian(rng, h.shape, h.dtype), sinr_db=10)
    assert not summary.feasible and 0.8 < summary.sounding_error < 1.5
    assert summary.sounding_error == pytest.approx(np.median(got["sounding_error"]))
    size = f"{10 * np.log10(summary.sounding_error):.1f} dB"
    assert f"the last sounding has an error of {size}" in str(summary)
    assert "Try --predict" in str(summary) and "Wrong axes" not in str(summary)

    alike = np.broadcast_to(h[:, :1, :1, :1], h.shape) + 1e-2 * gaussian(rng, h.shape, h.dtype)
    assert "so the users are too alike" in str(replay(alike, sinr_db=10)[0])
    still = h[:, :1, :1] + 1e-2 * gaussian(rng, h.shape, h.dtype)
    still[:, :4] = gaussian(rng, h[:, :4].shape, h.dtype)
    assert "was allowed for" in str(replay(still, sinr_db=10)[0])


@pytest.mark.parametrize("changed", [5, 6, 8])
def test_nothing_that_is_judged_reaches_the_learning_or_an_earlier_design(h, changed):
    _, before = replay(h)
    h[:, changed:] = 3 * h[:, changed:, ::-1, ::-1]
    _, after = replay(h)
    np.testing.assert_array_equal(after["w"][:, : changed - 4], before["w"][:, : changed - 4])
    assert not np.allclose(after["seen_margin"], before["seen_margin"], equal_nan=True)


def test_the_order_of_the_axes_and_a_layout_do_not_matter(h):
    _, want = replay(h)
    scipy.io.savemat("h.mat", {"H": h.transpose(4, 2, 3, 1, 0)})
    _, got = replay(None, path="h.mat", axes="antenna,frequency,user,time,batch")
    np.testing.assert_array_equal(got["seen_margin"], want["seen_margin"])
    sionna = h.transpose(0, 3, 4, 1, 2)[:, :, None, None]
    _, got = replay(sionna, axes=None, layout="sionna")
    np.testing.assert_array_equal(got["seen_margin"], want["seen_margin"])


@pytest.mark.parametrize("name", ["out.mat", "out.h5", "out.zarr"])
def test_every_form_holds_the_same(h, name):
    np.testing.assert_equal(replay(h, name)[1], replay(h)[1])


def test_shards_and_a_resumed_run_equal_the_plain_one(h, monkeypatch):
    summary, want = replay(h)
    assert replay(None, "s.zarr", shard=(1, 2), overwrite=False)[0] is None
    compute = chunks.Job.compute
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            chunks.Job, "compute", lambda job, x: interrupt() if x.number else compute(job, x)
        )
        replay(None, "s.zarr", shard=(0, 2), overwrite=False)
    again, got = replay(None, "s.zarr", resume=True, overwrite=False)
    assert again == summary
    np.testing.assert_equal(got, want)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 100])
def test_the_size_of_a_chunk_does_not_matter(h, size):
    got, want = replay(h, chunk_size=size)[1], replay(h)[1]
    np.testing.assert_allclose(got["seen_margin"], want["seen_margin"], rtol=1e-3)


def test_gaps_are_not_judged_but_a_user_who_vanishes_is_a_miss(h):
    h[0, :, 1], h[1, 9, 0, 0], h[1, 9, 2, 1], h[1, 0, 0, 0, 0] = 0, np.nan, 0, np.nan
    _, got = replay(h, sinr_db=-6)
    margin = got["seen_margin"].reshape(2, 4, 6, 2)
    assert got["served"].all() and np.isnan(margin[0, :, 1]).all()
    assert np.isnan(margin[1, 3, 0, 0]) and margin[1, 3, 2, 1] == 0


def test_values_from_the_file_design_for_the_worst_tone_and_judge_each(h):
    _, want = replay(h)
    noise = np.where(np.arange(5) % 2, 0.01, 1.0)[:, None] * np.ones((2, 10, 5, 2))
    np.savez("h.npz", h=h, noise=noise)
    _, got = replay(None, path="h.npz", noise_power=None, noise_variable="noise")
    np.testing.assert_allclose(got["w"], want["w"], atol=1e-5)
    ratio = got["seen_margin"] / want["seen_margin"]
    assert np.nanmax(abs(ratio[..., 0, :] - 1)) < 1e-3 and np.nanmin(ratio[..., 1, :]) > 1.1


@pytest.mark.slow
def test_a_design_redone_in_double_precision_keeps_its_own_factor(h):
    h = h.astype(complex)
    h[:, 1:] = h[:, :1] + 1e-7 * h[:, 1:] * np.array([1, 10])[:, None, None, None, None]
    h[..., 1, :] = h[..., 0, :] + 3e-3 * h[..., 1, :]
    h = h.astype(np.complex64)
    _, got = replay(h, group_tones=1, chunk_size=40)
    channels = open_channels(Reading("h.npy", axes=AXES, timed=True))
    soundings = as_soundings(channels, Replay(delay=2), predict=False, band=False)
    each = zip(*(learnt(soundings, drop) for drop in range(2)), strict=True)
    gain, variance, factor = (np.stack(x)[:, None, None] for x in each)
    predicted, error = (
        gain[..., None] * h[:, 4:8],
        {"error_variance": variance, "error_factor": factor},
    )
    link = {"sinr_db": 0, "noise_power": 1}
    single = oj.precode(predicted, **link, **error, offset=1, directions="zf")
    assert (np.asarray(single.status) == oj.Status.INACCURATE).sum() > (got["status"] == 4).sum()
    result = oj.Precoder(*(got[name] for name in ("w", "power", "offset", "served", "status")))
    assert broken_promise(predicted, result, **link, **error).max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize("group", [1, 2, 3])
def test_a_generated_file_keeps_the_promise(capsys, group):
    size = "--realizations 24 --users 4 --antennas 32 --times 12 --tones 16"
    assert main(f"generate h.npy --model multipath {size}".split()) == 0
    command = (
        f"precode h.npy -o out.npz --axes {AXES} --noise-power 1 --delay 1 --group-tones {group}"
    )
    assert main([*command.split(), "--no-predict"]) == 0
    summary = report("out.npz")
    assert "(exact), error_aware directions" in capsys.readouterr().out
    assert summary.feasible > 0.9 * 24 * 6 * 16 / group
    assert 0.002 < summary.seen_outage <= 0.015


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--delay 10", "needs at least 21 soundings"),
        ("--delay 5", "the time axis has 10"),
        ("--delay 0", "--delay must be a positive integer"),
        ("--delay 1 --axes batch,batch,frequency,user,antenna", "needs a time axis"),
        ("--delay 1 --axes time,time,frequency,user,antenna", "one time axis"),
        ("--delay 1 --group-tones 6", "it has 5"),
        ("--delay 1 --group-tones 2 --axes batch,time,batch,user,antenna", "--axes names none"),
        ("--delay 2 --history 9", "--history must be from 3 to 8"),
        ("--delay 1 --error-nmse-db -20", "exactly one of"),
        ("--error-nmse-db -20 --group-tones 2", "--delay is needed for --group-tones"),
        ("--predict", "--delay is needed for --predict"),
        ("--delay 1 --directions optimal", "needs a white error"),
        ("--delay 1 --total-power 1 --max-outage 0.1 --min-offset 1", "give one of them"),
    ],
)
def test_bad_flags_are_named(capsys, flags, message):
    np.save("h.npy", np.ones((2, 10, 5, 2, 8), np.complex64))
    assert main(f"precode h.npy -o out.npz --noise-power 1 --axes {AXES} {flags}".split()) == 2
    assert message in capsys.readouterr().err

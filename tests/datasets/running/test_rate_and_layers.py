"""`--for-rate`, `--antenna-power` and `--layers`, from the file to what a receiver sees."""

import numpy as np
import pytest
from support import gaussian, sent

from offsetjax import Status, reference
from offsetjax.cli import main
from offsetjax.datasets import generate, load_result, precode_file, report
from offsetjax.datasets._results.plots import draw

AXES = "batch,user,receive,antenna"
RATE = {"for_rate": True, "total_power": 1, "noise_power": 0.05, "outage": 0.1, "overwrite": True}


@pytest.fixture(autouse=True)
def h(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OFFSETJAX_CACHE", "off")
    h = gaussian(rng, (6, 2, 3, 8), np.complex64)
    h[1, 0] = np.outer(h[1, 0, :, 0], h[1, 0, 0])
    np.save("h.npy", h)
    return h


def layered(output="out.npz", path="h.npy", **options):
    summary = precode_file(
        path, output, **RATE | {"axes": AXES, "layers": 2, "error_nmse_db": -15} | options
    )
    return summary, load_result(output)


def received(h, result, noise):
    rows = result["combiners"] @ h
    return reference.sinr(
        rows.reshape(*rows.shape[:-3], -1, h.shape[-1]), result["w"], noise_power=noise
    )


def test_a_receiver_with_the_stored_combiners_sees_the_promised_outage(rng, h):
    summary, got = layered()
    assert got["combiners"].shape == (6, 2, 2, 3) and not got["served"][1, 1]
    size = np.sqrt(10**-1.5 * np.mean(abs(h) ** 2, (2, 3), keepdims=True))
    missed = received(h + size * gaussian(rng, (20_000, *h.shape)), got, 0.05) < got["sinr"]
    np.testing.assert_allclose(missed.mean(0)[got["served"]], 0.1, atol=0.01)
    assert summary.mean_outage == pytest.approx(0.1, rel=0.01)
    assert summary.mean_rate == pytest.approx(np.log2(1 + got["sinr"]).sum(-1).mean(), rel=1e-5)
    assert "2 of 3 antennas, with 2 layers" in str(summary) and "bit/s/Hz promised" in str(summary)
    assert "Assured SINR" in draw(got).axes[1].get_title()


@pytest.mark.parametrize("suffix", [".mat", ".h5", ".zarr"])
def test_every_form_keeps_the_sinr_and_the_combiners(suffix):
    summary, want = layered()
    for _ in range(2):  # the second run replaces the first
        np.testing.assert_equal(layered(f"out{suffix}")[1], want)
    assert report(f"out{suffix}") == summary


def test_layouts_and_other_orders_read_the_same_handsets(h):
    want = layered()[1]["sinr"]
    np.save("sionna.npy", h[:, :, :, None, :, None, None])
    np.save("mixed.npy", h.transpose(3, 0, 2, 1))
    for given in (
        {"path": "sionna.npy", "axes": None, "layout": "sionna"},
        {"path": "mixed.npy", "axes": "antenna,batch,receive,user"},
    ):
        np.testing.assert_allclose(layered(**given)[1]["sinr"].reshape(want.shape), want, rtol=1e-4)


def test_a_handset_that_holds_nan_is_invalid(h):
    h[2, 1, 2, 0] = np.nan
    np.save("h.npy", h)
    assert np.flatnonzero(layered()[1]["status"] == Status.INVALID_INPUT).tolist() == [2]


@pytest.mark.slow
def test_a_pool_of_handsets_under_limits_on_groups_of_antennas(h):
    pool = h.reshape(12, 3, 8, 1)
    np.savez("pool.npz", H=pool, noise=np.linspace(0.01, 0.1, 12))
    flags = "--layout deepmimo --layers 1 --users-per-drop 3 --noise-variable noise --variable H"
    flags += " --error-variance 0 --antenna-power 0.2,0,0.3,0.1 --antenna-group 2"
    assert main(["precode", "pool.npz", "-o", "out.npz", *flags.split()]) == 0
    got = load_result("out.npz")
    assert got["served"].all() and (sent(got["w"], 2) <= [0.2, 0, 0.3, 0.1]).all()
    index = got["user_index"]
    sinr = received(pool[..., 0][index], got, np.linspace(0.01, 0.1, 12)[index])
    np.testing.assert_allclose(sinr, 10**0.6, rtol=1e-3)
    assert "antenna power 0 to 0.3, antenna group 2" in str(report("out.npz"))


@pytest.mark.slow
def test_a_replay_reports_the_goodput_that_a_receiver_would_count():
    generate("t.npy", realizations=3, users=4, antennas=8, model="multipath", times=8, tones=6)
    h = np.load("t.npy").reshape(3, 8, 6, 2, 2, 8)
    np.save("t.npy", h)
    axes = "batch,time,frequency,user,receive,antenna"
    summary, got = layered(
        path="t.npy", axes=axes, layers=1, error_nmse_db=None, delay=1, predict=False
    )
    np.testing.assert_allclose(
        got["combiners"], reference.layers(h[:, 3:7], 1).combiners, atol=1e-3
    )
    arrived = np.log2(1 + got["sinr"]) * (received(h[:, 4:], got, 0.05) >= got["sinr"])
    assert summary.goodput == pytest.approx(arrived.sum(-1).mean(), rel=0.01)
    assert 0.7 * summary.mean_rate < summary.goodput < summary.mean_rate
    assert "Goodput" in str(summary) and report("out.npz") == summary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": None}, "a receive axis needs --layers"),
        ({"axes": "batch,user,user,antenna"}, "--layers needs the handsets' antennas"),
        ({"layers": 4}, "--layers must be at most 3"),
        ({"layers": 0}, "--layers must be a positive integer"),
        ({"total_power": None}, "--for-rate spends a budget"),
        ({"sinr_db": 3, "min_offset": 1}, "conflicts with --sinr-db"),
        ({"objective": "average"}, "--objective must be one of 'sum', 'fair'"),
        ({"antenna_group": 2}, "--antenna-power is needed"),
        ({"antenna_power": 1, "antenna_group": 3}, "--antenna-group must divide the 8"),
        ({"antenna_power": [1, 2]}, "one for each of the 8 antennas; got 2"),
        ({"antenna_power": -1}, "--antenna-power must be finite and at least 0"),
        ({"antenna_power": 0}, "switches every antenna off"),
    ],
)
def test_bad_flags_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        layered(**options)

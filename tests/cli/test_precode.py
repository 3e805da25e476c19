import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.special
from runs import settings_of

from offsetjax import reference
from offsetjax.cli import main
from offsetjax.cli._precode import parse_users

LINK = "--noise-power 1e-12 --error-nmse-db -20"
BUDGET = f"h.npy -o out.npz {LINK} --total-power 1"


@pytest.fixture(autouse=True)
def h(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    h = 1e-6 * (rng.normal(size=(5, 4, 8)) + 1j * rng.normal(size=(5, 4, 8)))
    np.save("h.npy", h.astype(np.complex64))
    scipy.io.savemat("h.mat", {"H": h.T, "positions": np.ones((4, 3))})
    return h


def number_after(words, printed):
    return float(re.search(rf"{words} ([\d.e+-]+)", printed)[1])


def test_matlab_file_from_flags_to_result(h, capsys):
    flags = (
        "--variable H --axes antenna,user,batch --users 3,0,1 --precision single --sinr-db 10 "
        "--noise-power 1e-12 --error-variance 0 --offset 2 --directions zf --loading simplified"
    )
    assert main(f"precode h.mat -o out.npz {flags}".split()) == 0
    power = 1e-11 * (abs(np.linalg.pinv(h[:, [3, 0, 1]])) ** 2).sum(-2)
    with np.load("out.npz") as result:
        np.testing.assert_allclose(result["power"], power, rtol=1e-4)
        assert result["w"].dtype == np.complex64
        settings = json.loads(result["settings"].item())
    assert (settings["offset"], settings["loading"]) == (2, "simplified")
    assert "outage" not in settings
    printed = capsys.readouterr().out
    assert f"5 of 5, median total power {np.median(power.sum(-1)):#.4g}" in printed


def test_budget_flags_reach_the_design_and_the_summary(h, capsys):
    flags = "--min-offset 2 --max-offset 3 --objective fair --directions zf"
    assert main(f"precode {BUDGET} {flags}".split()) == 0
    link = {"sinr_db": 6, "noise_power": 1e-12, "error_nmse_db": -20, "directions": "zf"}
    wanted = reference.precode_within_budget(h, **link, total_power=1, min_offset=2, max_offset=3)
    assert 0 < wanted.served.sum() < wanted.served.size
    with np.load("out.npz") as result:
        for name in ("power", "offset", "served", "status", "cost_share"):
            np.testing.assert_allclose(result[name], getattr(wanted, name), rtol=2e-3)
    printed = capsys.readouterr().out
    assert "total power 1, min offset 2, max offset 3, fair objective" in printed
    assert f"{wanted.served.sum() / wanted.ok.sum():.1f} of 4 users" in printed
    assert f"median offset {np.median(wanted.offset[wanted.served]):.3g}" in printed
    promised = scipy.special.ndtr(-wanted.offset[wanted.served]).mean()
    assert number_after("Gaussian rule gives a mean of", printed) == pytest.approx(promised, 0.02)


@pytest.mark.slow
def test_optimal_directions_with_the_exact_outage(h, capsys):
    flags = "--users 3 --directions optimal --outage-model exact --outage 0.05"
    assert main(f"precode h.npy -o out.npz {LINK} {flags}".split()) == 0
    link = {"sinr_db": 6, "noise_power": 1e-12, "error_nmse_db": -20}
    with np.load("out.npz") as result:
        outage, gap = reference.outage_probability(h[:, :3], result["w"], **link), result["gap"]
    np.testing.assert_allclose(outage, 0.05, rtol=0.01)
    assert gap.shape == (5,) and (gap < 0.01).all()
    printed = capsys.readouterr().out
    assert number_after("true mean", printed) == pytest.approx(0.05, 0.01)
    assert number_after("power within", printed) == pytest.approx(100 * gap.max(), 0.06)
    assert "the target is 0.05" in printed and "in every realization" in printed


def test_dbm_becomes_watts(h, capsys):
    flags = "--noise-dbm -90 --error-variance 0 --directions zf --no-weights"
    assert main(f"precode h.npy -o out.npz {flags}".split()) == 0
    power = 1e-12 * 10**0.6 * (abs(np.linalg.pinv(h)) ** 2).sum((1, 2))
    assert f"median total power {np.median(power):#.4g} W" in capsys.readouterr().out
    settings = settings_of(noise_dbm=-90, error_variance=0, total_power_dbm=40)
    assert settings.design.total_power == pytest.approx(10)


def test_only_a_terminal_gets_a_progress_bar(capsys, monkeypatch):
    flags = "--noise-dbm -90 --error-variance 0 --directions zf"
    command = f"precode h.npy -o out.npz {flags}".split()
    assert main(command) == 0 and not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert main([*command, "--overwrite"]) == 0 and "Precoding" in capsys.readouterr().err


def test_overwrite_and_the_stated_reading(capsys):
    Path("h.npy").rename("[red]h.npy")
    Path("out.npz").write_text("earlier")
    command = f"precode [red]h.npy -o out.npz {LINK} --users 3 --directions zf".split()
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("out.npz").read_text() == "earlier"
    assert main([*command, "--overwrite"]) == 0
    assert "[red]h.npy as (batch 5, user 4, antenna 8); --axes" in capsys.readouterr().out
    with np.load("out.npz") as result:
        assert result["w"].shape == (5, 8, 3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"missing.npy -o out.npz {LINK}", "missing.npy: No such file"),
        (f"h.mat -o out.npz {LINK}", "--variable"),
        (f"h.mat -o out.npz {LINK} --variable H", "with --axes, name each axis"),
        (f"h.npy -o h.npy {LINK} --overwrite", "is the input"),
        (f"h.npy -o out.csv {LINK}", "must end in .npz"),
        (f"h.npy -o nowhere/out.npz {LINK}", "no folder nowhere"),
        (f"h.npy -o . {LINK} --overwrite", "holds the input"),
        (f"h.npy -o out.npz {LINK} --resume", "--resume needs an output that ends in .zarr"),
        (f"h.npy -o out.h5 {LINK} --shard 0/2", "--shard needs an output that ends in .zarr"),
        (f"h.npy -o out.zarr {LINK} --shard 2/2", "from 0 to N-1"),
        (f"h.npy -o out.zarr {LINK} --shard 2", "--shard takes I/N"),
        (f"h.npy -o out.zarr {LINK} --chunk-size 0", "--chunk-size must be"),
        (f"h.npy -o out.npz {LINK} --noise-dbm -90", "--noise-power and --noise-dbm"),
        ("h.npy -o out.npz --noise-dbm nan --error-variance 0", "--noise-dbm must be"),
        (f"h.npy -o out.npz {LINK} --sinr-db 3 --sinr-db-variable s", "--sinr-db and --sinr-db-v"),
        (f"{BUDGET} --total-power-dbm 30", "--total-power and --total-power-dbm"),
        ("h.npy -o out.npz --error-nmse-db -20", "--noise-power"),
        ("h.npy -o out.npz --noise-power 1", "--error-variance, --error-nmse-db"),
        ("h.npy -o out.npz --noise-power -90 --error-variance 0", "--noise-power must be positive"),
        ("h.npy -o out.npz --noise-power 1e-60 --error-variance 0", "--precision double"),
        (f"h.npy -o out.npz {LINK} --outage 0.1 --offset 2", "--outage and --offset"),
        (f"h.npy -o out.npz {LINK} --outage 5", "--outage must be a probability"),
        (f"h.npy -o out.npz {LINK} --sinr-db high", "--sinr-db"),
        (f"h.npy -o out.npz {LINK} --sinr-db nan", "--sinr-db must be"),
        (f"h.npy -o out.npz {LINK} --directions best", "'zf'"),
        (f"h.npy -o out.npz {LINK} --outage-model best", "'cantelli'"),
        (f"{BUDGET} --outage 0.1 --max-outage 0.1", "--outage and --max-outage set the same"),
        (f"{BUDGET} --offset 0 --min-offset 1", "--offset and --min-offset set the same"),
        (f"{BUDGET} --outage 5", "--outage must be a probability"),
        (f"{BUDGET} --outage-model gaussian", "--outage is needed for --outage-model"),
        (f"{BUDGET} --directions one_shot", "not supported with a budget"),
        (f"{BUDGET} --directions optimal", "not supported with a budget"),
        (f"h.npy -o out.npz {LINK} --outage-model exact --offset 2", "--outage and not --offset"),
        (f"h.npy -o out.npz {LINK} --directions optimal --loading simplified", "--loading full"),
        (f"{BUDGET} --objective best", "'average'"),
        (f"{BUDGET} --min-offset -1", "--min-offset must be"),
        (f"{BUDGET} --min-offset 3 --max-offset 2", "must not exceed --max-offset"),
        (f"h.npy -o out.npz {LINK} --total-power 0", "--total-power must be positive"),
        (f"h.npy -o out.npz {LINK} --min-offset 0", "--total-power is needed for --min-offset"),
        (f"h.npy -o out.npz {LINK} --max-offset 3", "--total-power is needed for --max-offset"),
        (f"h.npy -o out.npz {LINK} --objective fair", "--total-power is needed for --objective"),
        (f"h.npy -o out.npz {LINK} --users 1-3", "--users takes"),
        (f"h.npy -o out.npz {LINK} --axes batch,antenna,user --directions zf", "swapped"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(arguments, cause, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["precode", *arguments.split()]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("text", "users"),
    [("8", 8), ("0:8", slice(0, 8)), ("::2", slice(None, None, 2)), ("1,4", [1, 4]), ("3,", [3])],
)
def test_parse_users(text, users):
    assert parse_users(text) == users


def test_paths_in_polar_form_without_a_dead_antenna(h, capsys):
    a = np.stack([h, h / 2], -1)
    a[:, :, 6] = np.nan
    np.savez("h.npz", size=abs(a), phase=np.angle(a, deg=True), tau=np.array([0, 1e-6]))
    command = (
        f"precode h.npz -o out.npz --overwrite {LINK} --users 2 --phase-variable phase "
        "--phase-degrees --axes batch,user,antenna,path --delays tau --subcarriers 2 --spacing 5e5"
    )
    assert main(command.split()) == 0
    assert "Antenna 6 (from 0) is NaN throughout" in capsys.readouterr().out
    assert main(f"{command} --skip-antennas 6".split()) == 0
    tones = np.delete(h[:, None, :2], 6, -1) * np.array([0.5, 1.5])[:, None, None]
    want = reference.precode(tones, sinr_db=6, noise_power=1e-12, error_nmse_db=-20, outage=0.01)
    with np.load("out.npz") as result:
        np.testing.assert_allclose(result["power"], want.power, rtol=1e-6)
        assert result["w"].shape == (5, 2, 7, 2) and want.ok.all()


def test_an_implausible_reading_is_warned_of_and_kept_in_the_result(h, capsys):
    np.save("h.npy", np.tile(h, (700, 1, 1)).T.astype(np.complex64))
    assert main(f"precode h.npy -o out.npz {LINK}".split()) == 0
    assert re.match("warning: .*--axes antenna,user,batch", capsys.readouterr().err)
    assert main(["report", "out.npz"]) == 0
    assert "Doubtful: as (batch, user, antenna), 3500 antennas" in capsys.readouterr().out


def test_the_help_explains_a_dozen_flags_and_names_the_others(capsys):
    assert main(["precode", "--help"]) == 0
    short = capsys.readouterr().out
    assert main(["precode", "--help-all"]) == 0
    whole = capsys.readouterr().out
    for flag in ("--noise-power", "--max-layers"):
        assert flag in short and flag in whole
    assert "most layers in all" in whole and "most layers in all" not in short

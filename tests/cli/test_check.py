import dataclasses
import functools
import json
import os

import jax
import pytest

import offsetjax as oj
from offsetjax._checking import trials
from offsetjax._native.cuda import loading
from offsetjax.cli import main

ARGUMENTS = ["check", "--batch", "3", "--only", "zero forcing"]


def test_the_block_says_what_ran_and_where(capsys):
    assert main(ARGUMENTS) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == lines[-1] == "```" and lines[-2] == "All agree with the reference."
    assert {"JAX", "Devices", "Path", "Channels"} <= {line.partition(" ")[0] for line in lines}
    assert [line.split()[3] for line in lines if line.startswith("Zero")] == ["100.0%"]


def test_the_figures_go_to_a_new_file_as_json(tmp_path):
    path = tmp_path / "check.json"
    assert main([*ARGUMENTS, "--json", str(path)]) == 0
    written = path.read_text()
    (trial,) = json.loads(written)["trials"]
    assert trial["passed"] and 0 < trial["error"] < trial["tolerance"] and trial["seconds"] > 0
    assert main([*ARGUMENTS, "--json", str(path)]) == 2 and path.read_text() == written


def _refuse(result):
    raise RuntimeError("no such kernel\nand much else")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda p: dataclasses.replace(p, w=p.w * (1 + 2**-11)), "MISMATCH"),  # as TF32 rounds
        (lambda p: dataclasses.replace(p, w=p.w.at[1].set(float("nan"))), "66.7%"),
        (_refuse, "did not run: RuntimeError: no such kernel\n"),
    ],
)
def test_a_wrong_device_fails(spoil, said, monkeypatch, capsys):
    precode = oj.precode
    monkeypatch.setattr(oj, "precode", lambda *h, **link: spoil(precode(*h, **link)))
    assert main(ARGUMENTS) == 1
    out = capsys.readouterr().out
    assert said in out and "FAILED: Zero forcing, simplified." in out


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="it stands in for a GPU")
def test_a_gpu_is_checked_with_the_cuda_kernel_too(monkeypatch, capsys):
    monkeypatch.delenv("OFFSETJAX_KERNEL", raising=False)
    monkeypatch.setattr(loading, "cuda_devices", lambda: ["one"])
    monkeypatch.setattr(loading, "trouble", lambda *_: "of this")
    assert main(ARGUMENTS) == 0
    assert "The CUDA kernel was not tried, because of this." in capsys.readouterr().out
    # It seems to load, but the program is the CPU's, and must not pass for it.
    monkeypatch.setattr(loading, "trouble", lambda *_: "")
    assert main(ARGUMENTS) == 1
    out = capsys.readouterr().out
    assert "took the CUDA kernel's place" in out and "simplified (CUDA kernel)." in out
    assert "OFFSETJAX_KERNEL" not in os.environ


@pytest.mark.release
def test_an_update_a_band_and_a_learnt_error_are_checked_too(monkeypatch, capsys):
    arguments = ["check", "--batch", "3", "--only", "update", "--only", "band", "--only", "aware"]
    assert main(arguments) == 0
    plan, update = oj.precode_band, oj.Forecast.update
    monkeypatch.setattr(oj, "precode_band", functools.partial(plan, margin_db=3.0))
    monkeypatch.setattr(oj.Forecast, "update", lambda self, new: update(self, new.at[:, 5].set(0)))
    assert main(arguments) == 1
    assert "FAILED: Update, Band." in capsys.readouterr().out


@pytest.mark.release
@pytest.mark.parametrize("batch", [[], ["--batch", "3"]])
def test_refine_passes_at_any_batch(batch):
    assert main(["check", "--only", "refine", *batch]) == 0


def test_an_unknown_design_is_refused_with_the_list(capsys):
    assert main(["check", "--only", "fastest"]) == 2
    assert "'fastest' names no design; they are: Default, exact outage; " in capsys.readouterr().err


def test_it_compiles_on_the_cores_of_the_job_and_not_of_the_machine(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4, 5, 6}, raising=False)
    assert trials._usable_cores() == 3
    monkeypatch.delattr(os, "sched_getaffinity")
    assert trials._usable_cores() == 128

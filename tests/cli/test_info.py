from types import SimpleNamespace

import jax
import pytest

import offsetjax as oj
from offsetjax._native import library
from offsetjax.cli import main


@pytest.fixture
def info(monkeypatch, capsys):
    def run(switch="auto", builds=("baseline", "avx2"), platform="cpu"):
        device = SimpleNamespace(platform=platform, device_kind=f"some {platform}")
        monkeypatch.setattr(jax, "devices", lambda: [device, device])
        monkeypatch.setenv("OFFSETJAX_KERNEL", switch)
        if builds:
            monkeypatch.setattr(library, "available", lambda: (builds, ""))
        else:
            # The real search, without its memory of what loaded before.
            monkeypatch.setattr(library, "available", library.available.__wrapped__)
            monkeypatch.setattr(library, "_load", library._load.__wrapped__)
        assert main(["info"]) == 0
        return dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())

    return run


def test_every_line(info):
    assert info() == {
        "offsetjax": oj.__version__,
        "JAX": jax.__version__,
        "Devices": "2 x some cpu",
        "Path": "fused CPU kernel, avx2",
        "Builds": "baseline, avx2",
        "Switch": "OFFSETJAX_KERNEL=auto|jax|baseline|avx2",
    }


@pytest.mark.parametrize(
    ("situation", "path"),
    [
        ({"switch": "baseline"}, "fused CPU kernel, baseline"),
        ({"switch": "jax"}, "pure JAX, because OFFSETJAX_KERNEL=jax"),
        ({"platform": "gpu"}, "pure JAX, because the device is not a CPU"),
    ],
)
def test_the_path_follows_the_switch_and_the_device(info, situation, path):
    assert info(**situation)["Path"] == path


def test_a_kernel_that_was_not_built(info, monkeypatch):
    monkeypatch.setattr(library.importlib.util, "find_spec", lambda name: None)
    lines = info(builds=())
    assert lines["Path"] == "pure JAX, because the kernel was not built"
    assert lines["Builds"].startswith("none") and "compiler" in lines["Builds"]


def test_a_kernel_that_does_not_load(info, monkeypatch, tmp_path):
    broken = tmp_path / "broken.so"
    broken.write_text("not a library")
    spec = SimpleNamespace(origin=str(broken))
    monkeypatch.setattr(library.importlib.util, "find_spec", lambda name: spec)
    lines = info(builds=())
    assert lines["Path"] == "pure JAX, because the kernel did not load"
    assert "broken.so" in lines["Builds"]


def test_a_bad_switch_is_one_line(monkeypatch, capsys):
    monkeypatch.setenv("OFFSETJAX_KERNEL", "fast")
    assert main(["info"]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1
    assert err.startswith("error: OFFSETJAX_KERNEL must be one of auto, jax") and "'fast'" in err

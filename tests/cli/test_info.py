from types import SimpleNamespace

import jax
import pytest

import offsetjax as oj
from offsetjax._native import library
from offsetjax._native.cuda import loading
from offsetjax.cli import main


@pytest.fixture
def info(monkeypatch, capsys):
    def run(switch="auto", builds=("baseline", "avx2"), platform="cpu", trouble="", cuda=""):
        monkeypatch.setattr(loading, "trouble", lambda *_: cuda)
        monkeypatch.setattr(loading, "cuda_devices", lambda: [0] * (platform == "gpu"))
        monkeypatch.setattr(jax, "default_backend", lambda: platform)
        device = SimpleNamespace(platform=platform, device_kind=f"some {platform}")
        monkeypatch.setattr(jax, "devices", lambda: [device, device])
        monkeypatch.setenv("OFFSETJAX_KERNEL", switch)
        monkeypatch.setattr(library, "available", lambda: library.Builds(builds, trouble))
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
        "Switch": "OFFSETJAX_KERNEL=auto|jax|gpu|cuda|cuda-on-cpu|baseline|avx2",
    }


@pytest.mark.parametrize(
    ("situation", "path"),
    [
        ({"switch": "baseline"}, "fused CPU kernel, baseline"),
        ({"switch": "jax"}, "pure JAX, because OFFSETJAX_KERNEL=jax"),
        ({"switch": "gpu"}, "pure JAX in the GPU's form, because OFFSETJAX_KERNEL=gpu"),
        ({"builds": (), "trouble": "of this"}, "pure JAX, because of this"),
        ({"platform": "tpu"}, "pure JAX, because the device is neither a CPU nor a CUDA GPU"),
        (
            {"platform": "gpu"},
            "pure JAX, because the CUDA kernel runs only with OFFSETJAX_KERNEL=cuda",
        ),
        ({"platform": "gpu", "switch": "cuda"}, "fused CUDA kernel"),
        ({"platform": "gpu", "switch": "cuda", "cuda": "of this"}, "pure JAX, because of this"),
        (
            {"switch": "cuda", "cuda": "of this"},
            "fused CPU kernel, avx2, and no CUDA kernel, because of this",
        ),
        ({"switch": "cuda-on-cpu"}, "the CUDA kernel's threads, on the CPU"),
    ],
)
def test_the_path_follows_the_switch_and_the_device(info, situation, path):
    assert info(**situation)["Path"] == path


def test_a_bad_switch_is_one_line(monkeypatch, capsys):
    monkeypatch.setenv("OFFSETJAX_KERNEL", "fast")
    assert main(["info"]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1
    assert err.startswith("error: OFFSETJAX_KERNEL must be one of auto, jax") and "'fast'" in err

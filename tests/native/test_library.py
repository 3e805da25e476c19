"""Where the kernel is found, and what is said when it is not."""

import shutil
import sys
import warnings
from pathlib import Path

import pytest

import offsetjax as oj
from offsetjax._native import library

BUILT = list(library._HERE.glob("kernel_*"))
pytestmark = pytest.mark.skipif(not BUILT, reason="the kernel was not built")


def copy_of_the_package(root, built):
    ignored = shutil.ignore_patterns("__pycache__", *[] if built else ["kernel_*"])
    shutil.copytree(Path(oj.__file__).parent, root / "offsetjax", ignore=ignored)
    return root / "offsetjax/_native"


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """Python started in a source tree where nothing is built, with `site` on its path."""
    monkeypatch.setattr(library, "_HERE", copy_of_the_package(tmp_path / "clone", built=False))
    (tmp_path / "clone/setup.py").touch()
    elsewhere = [entry for entry in sys.path if not Path(entry, "offsetjax").exists()]
    monkeypatch.setattr(sys, "path", [str(tmp_path / "clone"), str(tmp_path / "site"), *elsewhere])
    monkeypatch.setattr(library, "available", library.available.__wrapped__)
    monkeypatch.setattr(library, "_register", library._load)
    monkeypatch.delenv(library.SWITCH, raising=False)
    library._warn_once.cache_clear()
    return library._HERE


def the_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert library.selected() == library.selected() == "jax"
    (warning,) = caught
    return str(warning.message)


@pytest.mark.filterwarnings("error")
def test_a_clone_uses_the_installed_kernel(clone, tmp_path):
    copy_of_the_package(tmp_path / "site", built=True)
    assert library.selected() in library.INSTRUCTION_SETS


def test_a_kernel_from_other_sources_is_refused(clone, tmp_path):
    copy_of_the_package(tmp_path / "site", built=True)
    (clone / "kernel/scene.h").write_text("// changed")
    assert "built from other C++ sources; install offsetjax again" in the_one_warning()


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        (
            "interface.py",
            "    target: Reals\n    noise: Reals",
            "    noise: Reals\n    target: Reals",
        ),
        ("interface.py", '"zf", "rzf"', '"rzf", "zf"'),
        ("interface.py", "IN_LANES = 40", "IN_LANES = 48"),
        ("../_result.py", "INACCURATE = 4", "INACCURATE = 6"),
    ],
)
def test_a_kernel_for_another_interface_is_refused(clone, tmp_path, file, old, new):
    copy_of_the_package(tmp_path / "site", built=True)
    (clone / file).write_text((clone / file).read_text().replace(old, new))
    assert "built from other C++ sources" in the_one_warning()


def test_a_source_tree_alone_is_named_as_the_cause(clone, tmp_path):
    assert f"source tree {tmp_path / 'clone'}; run pip install -e ." in the_one_warning()


def test_an_install_that_built_nothing_is_named_as_the_cause(clone, tmp_path):
    copy_of_the_package(tmp_path / "site", built=False)
    assert "the install could not build" in the_one_warning()


def test_pure_jax_runs_when_the_kernel_does_not_load(clone):
    for path in BUILT:
        (clone / path.name).write_text("not a library")
    with pytest.warns(RuntimeWarning, match="did not load.*kernel_baseline"):
        assert abs(oj.directions.mrt([[3, 4]])[1, 0]) == pytest.approx(0.8)


@pytest.mark.filterwarnings("error")
def test_asking_for_pure_jax_is_silent(clone, monkeypatch):
    monkeypatch.setenv(library.SWITCH, "jax")
    assert library.selected() == "jax"

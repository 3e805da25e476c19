import subprocess
import sys
import zlib

import numcodecs
import pytest

from offsetjax._cache import private_cache_folder, remove_damaged


@pytest.fixture(autouse=True)
def caches(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("OFFSETJAX_CACHE", raising=False)


def test_the_cache_is_private_or_not_used(tmp_path):
    folder = private_cache_folder()
    assert folder == tmp_path / "offsetjax/compiled" and folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o770)
    assert private_cache_folder() is None


def test_the_cache_can_be_turned_off_or_moved(tmp_path, monkeypatch):
    monkeypatch.setenv("OFFSETJAX_CACHE", "off")
    assert private_cache_folder() is None and not list(tmp_path.iterdir())
    monkeypatch.setenv("OFFSETJAX_CACHE", str(tmp_path / "moved"))
    assert private_cache_folder() == tmp_path / "moved/compiled"
    (tmp_path / "file").touch()
    monkeypatch.setenv("OFFSETJAX_CACHE", str(tmp_path / "file"))
    assert private_cache_folder() is None


@pytest.mark.parametrize("compress", [zlib.compress, numcodecs.Zstd().encode])
def test_damaged_entries_go_even_if_they_were_whole_before(tmp_path, rng, compress):
    whole = bytes(compress(rng.bytes(5000) * 3))
    damaged = {"short": whole[:-1], "half": whole[:2000], "empty": b"", "zeros": bytes(len(whole))}
    for name in ("whole", *damaged):
        (tmp_path / f"{name}-cache").write_bytes(whole)
    remove_damaged(tmp_path)
    assert len(list(tmp_path.glob("*-cache"))) == 5
    for name, content in damaged.items():
        (tmp_path / f"{name}-cache").write_bytes(content)
    remove_damaged(tmp_path)
    assert [path.name for path in tmp_path.glob("*-cache")] == ["whole-cache"]


def test_a_truncated_entry_heals_without_a_warning(tmp_path):
    program = (
        "import jax; from offsetjax._cache import use_compilation_cache as use;"
        "use(); jax.config.update('jax_persistent_cache_min_compile_time_secs', 0);"
        "jax.jit(lambda x: x + 1)(1.0)"
    )
    command = [sys.executable, "-W", "error::UserWarning", "-c", program]
    subprocess.run(command, check=True)
    (entry,) = tmp_path.glob("offsetjax/compiled/*lambda*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    subprocess.run(command, check=True)
    assert entry.stat().st_size > 100

import pytest

from offsetjax.datasets._running.cache import private_cache_folder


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

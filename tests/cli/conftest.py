import pytest


@pytest.fixture(autouse=True)
def no_compilation_cache(monkeypatch):
    monkeypatch.setenv("OFFSETJAX_CACHE", "off")

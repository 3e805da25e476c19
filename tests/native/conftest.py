import pytest

from offsetjax._native import library


@pytest.fixture(params=library.INSTRUCTION_SETS)
def build(request, monkeypatch):
    if request.param not in library.available()[0]:
        pytest.skip("not built, or not for this processor")
    monkeypatch.setenv(library.SWITCH, request.param)
    return request.param

import jax
import pytest

from offsetjax._native import library


@pytest.fixture(params=library.INSTRUCTION_SETS)
def build(request, monkeypatch):
    if request.param not in library.available()[0]:
        pytest.skip("not built, or not for this processor")
    monkeypatch.setenv(library.SWITCH, request.param)
    return request.param


@pytest.fixture
def threads(monkeypatch):
    """The CUDA kernel: on a GPU if the switch asks for it, or with a CPU in the place of one."""
    if not library.available().usable:
        pytest.skip("not built")
    if jax.default_backend() == "cpu":
        monkeypatch.setenv(library.SWITCH, library.CUDA_ON_CPU)
    elif library.requested() != library.CUDA:
        pytest.skip(f"needs {library.SWITCH}={library.CUDA}")

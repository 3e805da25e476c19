import jax
import numpy as np
import pytest

jax.config.update("jax_num_cpu_devices", 4)


@pytest.fixture(params=["complex64", "complex128"])
def dtype(request):
    with jax.enable_x64(request.param == "complex128"):
        yield np.dtype(request.param)


@pytest.fixture
def double():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)

import os

# The reference's matrices are tiny, and idle BLAS threads would spin against the other worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import numpy as np
import pytest

jax.config.update("jax_num_cpu_devices", 4)


def pytest_configure(config):
    # Compiling is most of the suite's time, so workers and later runs share what was compiled.
    if hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("compiled")))


@pytest.fixture(scope="module")
def unoptimised():
    """Halves the time to compile, for tests that are not about rounding."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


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

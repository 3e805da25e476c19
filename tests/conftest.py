import gc
import os

import jaxlib.version

# The reference's matrices are tiny, and idle BLAS threads would spin against the other worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Compiling is most of the suite's time, and without optimisation it takes a quarter. CI runs the
# suite both ways, since optimised code rounds differently. Subprocesses inherit these flags.
if not os.environ.get("OPTIMISED"):
    flags = ["--xla_backend_optimization_level=0", "--xla_llvm_disable_expensive_passes=true"]
    if jaxlib.version.__version_info__ < (0, 11):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")])

import jax
import numpy as np
import pytest

from offsetjax.datasets._running.cache import remove_damaged

# A trace makes millions of objects that live on, and collecting among them is a third of its time.
gc.set_threshold(100_000, 20, 100)

jax.config.update("jax_num_cpu_devices", 4)
# What works under these works without them.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


def pytest_configure(config):
    """Workers and later runs share what was compiled."""
    if hasattr(config, "cache"):
        folder = config.cache.mkdir("compiled")
        remove_damaged(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@pytest.fixture(autouse=True)
def examples_run_as_for_a_reader(request):
    if request.node.get_closest_marker("manual") is None:
        yield
        return
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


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

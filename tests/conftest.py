import gc
import importlib.util
import os
from pathlib import Path

import jaxlib.version

# The reference's matrices are tiny, and idle BLAS threads would spin against the other worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Each worker would otherwise reserve most of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

# Compiling is most of the suite's time, and without optimisation it takes a quarter. Optimised code
# rounds differently, so CI checks that too, and a GPU gets no other. Subprocesses inherit these.
if not (os.environ.get("OPTIMISED") or importlib.util.find_spec("jax_plugins")):
    flags = ["--xla_backend_optimization_level=0", "--xla_llvm_disable_expensive_passes=true"]
    if jaxlib.version.__version_info__ < (0, 11):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")])

import jax
import numpy as np
import pytest

from benchmarks.harness.recording import write_record
from offsetjax._cache import remove_damaged

# A trace makes millions of objects that live on, and collecting among them is a third of its time.
gc.set_threshold(100_000, 20, 100)

jax.config.update("jax_num_cpu_devices", int(os.environ.get("JAX_NUM_CPU_DEVICES", 4)))
# What works under these works without them.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


def pytest_addoption(parser):
    parser.addoption("--figures", metavar="FILE", help="write the tests' outcomes as JSON")


def pytest_terminal_summary(terminalreporter, config):
    if path := config.getoption("--figures"):
        outcomes = terminalreporter.stats
        counts = {name: len(outcomes.get(name, ())) for name in ("passed", "skipped")}
        failed = [each.nodeid for name in ("failed", "error") for each in outcomes.get(name, ())]
        write_record(Path(path), counts | {"failed": failed})


def pytest_configure(config):
    """Workers and later runs share what was compiled."""
    if hasattr(config, "cache"):
        folder = config.cache.mkdir("compiled")
        remove_damaged(folder)
        os.environ.setdefault("OFFSETJAX_CACHE", str(config.cache.mkdir("offsetjax")))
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

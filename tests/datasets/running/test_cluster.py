import os
import socket
import subprocess
import sys
import threading
import time
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from runs import assert_equals_plain_run, run, save_channels

from offsetjax.datasets import load_result
from offsetjax.datasets._running import cluster as running
from offsetjax.datasets._running.chunks import Job

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

# This worker never ends the first chunk that it takes, so it is sure to be killed at work.
STALLING = """
import pathlib, threading
from offsetjax.datasets._running.chunks import Job

def stall(*_):
    pathlib.Path("stalled").touch()
    threading.Event().wait()

Job.compute = stall
"""
WORKER = """
import asyncio, sys
from distributed import Worker

async def serve():
    options = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", dashboard=False)
    async with Worker(sys.argv[1], nthreads=1, local_directory=".", **options) as worker:
        await worker.finished()

asyncio.run(serve())
"""


@pytest.fixture
def cluster(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(
        n_workers=0, protocol="tcp", scheduler_kwargs={"dashboard": False}, **options
    ) as cluster:
        address, home = cluster.scheduler_address, tmp_path / "workers"
        home.mkdir()
        environment = os.environ | {"OFFSETJAX_CACHE": str(tmp_path / "cache")}
        workers = [
            subprocess.Popen([sys.executable, "-c", code, address], cwd=home, env=environment)
            for code in (STALLING + WORKER, WORKER)
        ]
        try:
            cluster.wait_for_workers(2, timeout=120)
            yield address, workers[0]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_two_workers_of_which_one_is_killed_equal_the_plain_run(tmp_path, cluster, monkeypatch):
    address, doomed = cluster
    save_channels(tmp_path)
    # Relative paths, from another folder than the workers'.
    monkeypatch.chdir(tmp_path)
    here = tmp_path.relative_to(tmp_path)

    def kill_at_work():
        deadline = time.monotonic() + 60
        while not (tmp_path / "workers/stalled").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        doomed.kill()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(kill_at_work)
        summary = run(here, "out.zarr", scheduler=address)
    assert (tmp_path / "workers/stalled").exists() and (tmp_path / "cache/compiled").is_dir()
    assert_equals_plain_run(here, "out.zarr")
    assert run(here, "out.h5", scheduler=address) == summary
    assert_equals_plain_run(here, "out.h5")


def test_a_scheduler_that_does_not_answer_is_named_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "_CONNECT_SECONDS", 0.2)
    save_channels(tmp_path)
    with socket.socket() as silent, pytest.raises(OSError, match="no Dask scheduler answers"):
        silent.bind(("127.0.0.1", 0))
        run(tmp_path, "out.zarr", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert os.listdir(tmp_path) == ["h.npy"]


@pytest.fixture
def local():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(
        n_workers=0,
        processes=False,
        protocol="tcp",
        scheduler_kwargs={"dashboard": False},
        **options,
    ) as cluster:
        yield cluster


def test_a_run_that_stalls_says_why_and_then_ends(tmp_path, local, monkeypatch):
    monkeypatch.setenv("OFFSETJAX_CACHE", "off")
    monkeypatch.setattr(running, "_PATIENCE_SECONDS", 0.2)
    causes, seen_paused, compute = [], threading.Event(), Job.compute
    # The worker may take the chunk before it notices its memory, and must not finish it then.
    monkeypatch.setattr(Job, "compute", lambda *given: seen_paused.wait(60) and compute(*given))

    def pause_at(share):
        (worker,) = local.workers.values()
        worker.memory_manager.memory_pause_fraction = share

    def react(message, **_):
        causes.append(str(message))
        if "no worker" in causes[-1] and not local.workers:
            with dask.config.set({"distributed.worker.memory.pause": 1e-6}):
                local.scale(1)
                # `wait_for_workers` would wait for ever for one that has paused already.
                while not local.scheduler.workers:
                    time.sleep(0.01)
        elif "paused 1 of 1" in causes[-1]:
            pause_at(0.99)
            seen_paused.set()

    monkeypatch.setattr(
        running, "warnings", types.SimpleNamespace(**vars(warnings) | {"warn": react})
    )
    save_channels(tmp_path)
    run(tmp_path, "out.npz", scheduler=local.scheduler_address)
    assert "has no worker" in causes[0]
    assert any("--memory-limit 0" in cause for cause in causes)
    assert_equals_plain_run(tmp_path, "out.npz")


@pytest.mark.slow
def test_the_command_starts_no_backend_and_so_takes_no_gpu(tmp_path, local, monkeypatch):
    monkeypatch.setenv("OFFSETJAX_CACHE", "off")
    local.scale(1)
    save_channels(tmp_path)
    program = (
        "import sys; from offsetjax.cli import main; assert main(sys.argv[1:]) == 0;"
        "from jax._src.xla_bridge import backends_are_initialized as up; assert not up()"
    )
    flags = ["-o", "out.npz", "--noise-power", "0.5", "--error-variance", "0.001"]
    flags += ["--scheduler", local.scheduler_address]
    command = [sys.executable, "-c", program, "precode", "h.npy", *flags]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert np.median(load_result(tmp_path / "out.npz")["true_outage"]) == pytest.approx(0.01, 0.2)

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from runs import assert_equals_plain_run, run, save_channels

from offsetjax.datasets._running import cluster as _cluster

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
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.2)
    save_channels(tmp_path)
    with socket.socket() as silent, pytest.raises(OSError, match="no Dask scheduler answers"):
        silent.bind(("127.0.0.1", 0))
        run(tmp_path, "out.zarr", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert os.listdir(tmp_path) == ["h.npy"]

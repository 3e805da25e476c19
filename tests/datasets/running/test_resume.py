import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import zarr
from runs import FLAGS, OPTIONS, assert_equals_plain_run, run, save_channels, snapshot

from offsetjax.datasets import precode_file
from offsetjax.datasets._results.store import Store
from offsetjax.datasets._running import streaming
from offsetjax.datasets._running.chunks import Job

# Stops for good in the third chunk, between its w and its status, and says so.
STALLING = """
import sys, threading
from offsetjax.cli import main
from offsetjax.datasets._results.store import Store

write = Store._write_bytes
def stalling(self, path, array):
    if path == self._file("status", 2):
        print("stalled", flush=True)
        threading.Event().wait()
    write(self, path, array)

Store._write_bytes = stalling
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def h(tmp_path):
    return save_channels(tmp_path)


def start(folder, *python, flags=()):
    command = [sys.executable, *python, "precode", "h.npy", "-o", "out.zarr", *FLAGS, *flags]
    environment = os.environ | {"OFFSETJAX_CACHE": "off"}
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def opened(folder):
    return zarr.open_group(folder / "out.zarr", mode="r")


def interrupt(folder, owner, method, **options):
    def stop(*_):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, method, stop)
        run(folder, "out.zarr", **options)


def test_a_killed_run_resumes_where_it_was_and_equals_the_plain_run(tmp_path, monkeypatch):
    with start(tmp_path, "-c", STALLING) as process:
        said = process.stdout.readline()
        process.kill()
    assert said == "stalled\n" and opened(tmp_path).attrs["complete"] is False
    np.testing.assert_array_equal(opened(tmp_path)["status"][...].ravel() == -1, np.arange(21) >= 7)
    with pytest.raises(ValueError, match="--resume to continue"):
        run(tmp_path, "out.zarr")

    loaded, load = [], Job.load
    monkeypatch.setattr(Job, "load", lambda job, n: loaded.append(n) or load(job, n))
    summary = run(tmp_path, "out.zarr", resume=True, chunk_size=None)
    assert run(tmp_path, "out.zarr", resume=True) == summary
    assert loaded == [2, 3, 4, 5]
    assert_equals_plain_run(tmp_path, "out.zarr")
    assert summary == run(tmp_path, "again.npz")


def test_three_shards_at_once_equal_the_plain_run(tmp_path):
    shards = [start(tmp_path, "-m", "offsetjax", flags=["--shard", f"{i}/3"]) for i in range(3)]
    printed = [shard.communicate(timeout=120)[0] for shard in shards]
    assert [shard.returncode for shard in shards] == [0, 0, 0]
    assert sum("Wrote" in text for text in printed) == 1
    assert_equals_plain_run(tmp_path, "out.zarr")


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_store_is_complete_only_after_every_shard(tmp_path, overwrite):
    for index in (2, 0, 1):
        summary = run(tmp_path, "out.zarr", shard=(index, 3), chunk_size=None, overwrite=overwrite)
        assert opened(tmp_path).attrs["complete"] is (summary is not None) is (index == 1)
    assert_equals_plain_run(tmp_path, "out.zarr", chunk_size=7)


@pytest.mark.parametrize("option", [{"resume": True}, {"shard": (1, 2)}])
def test_changed_settings_or_input_are_refused(tmp_path, h, option):
    run(tmp_path, "out.zarr", shard=(0, 2))
    before = snapshot(tmp_path / "out.zarr")
    with pytest.raises(ValueError, match="sinr_db was 6.0 and is 7.0"):
        run(tmp_path, "out.zarr", sinr_db=7, **option)
    with pytest.raises(ValueError, match="weights was True"):
        run(tmp_path, "out.zarr", weights=False, **option)
    np.save(tmp_path / "h.npy", 2 * h)
    with pytest.raises(ValueError, match="the input has changed"):
        run(tmp_path, "out.zarr", **option)
    assert snapshot(tmp_path / "out.zarr") == before


def test_a_chunk_that_was_cut_short_is_done_again(tmp_path):
    run(tmp_path, "out.zarr", shard=(0, 2))
    (tmp_path / "out.zarr/w/c/0/0/0/0").write_bytes(b"")
    run(tmp_path, "out.zarr", resume=True)
    assert_equals_plain_run(tmp_path, "out.zarr")


@pytest.mark.parametrize(
    "step", [(Store, "write"), (Store, "mark_complete"), (streaming, "publish")]
)
def test_overwrite_keeps_the_earlier_store_until_the_new_one_is_complete(tmp_path, step):
    run(tmp_path, "out.zarr", sinr_db=3)
    before = snapshot(tmp_path / "out.zarr")
    interrupt(tmp_path, *step, overwrite=True)
    assert snapshot(tmp_path / "out.zarr") == before
    run(tmp_path, "out.zarr", resume=True)
    assert_equals_plain_run(tmp_path, "out.zarr")
    assert sorted(os.listdir(tmp_path)) == ["h.npy", "out.zarr", "plain.npz"]


def test_overwrite_deletes_nothing_but_a_result(tmp_path):
    zarr.create_group(tmp_path / "theirs.zarr", attributes={"complete": True})
    run(tmp_path, "out.zarr")
    inner = shutil.copy(tmp_path / "h.npy", tmp_path / "out.zarr")
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match="not an offsetjax result"):
        run(tmp_path, "theirs.zarr", overwrite=True)
    with pytest.raises(ValueError, match="holds h.npy, which is no part of a result"):
        run(tmp_path, "out.zarr", overwrite=True)
    with pytest.raises(ValueError, match="holds the input"):
        precode_file(inner, tmp_path / "out.zarr", **OPTIONS, overwrite=True)
    with pytest.raises(ValueError, match="inside the input"):
        precode_file(tmp_path, tmp_path / "new.zarr", **OPTIONS)
    assert snapshot(tmp_path) == before

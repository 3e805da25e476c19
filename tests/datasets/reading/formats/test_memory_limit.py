from types import SimpleNamespace

import psutil
import pytest

from offsetjax.datasets._faults import available_memory

V1, V2, NONE = "memory/{}/memory.limit_in_bytes".format, "./{}/memory.max".format, 2**63 - 4096


@pytest.mark.parametrize(
    ("membership", "limits", "want"),
    [
        ("0::/slurm/job/task", {V2("slurm/job"): 5000, V2("slurm/job/task"): "max"}, 5000),
        ("0::/a/b:c", {V2("a"): 5000, V2("a/b:c"): 4000, V2("other"): 1}, 4000),
        ("5:cpu:/x\n4:memory:/job/0\n0::/", {V1(""): NONE, V1("job"): 5000, V1("x"): 1}, 5000),
        ("4:cpuset,memory:/job", {V1("job"): 5000}, 5000),
        (
            "4:memory:/docker/abc",
            {V1(""): 5000},
            5000,
        ),  # a container sees its own group as the root
        (None, {V2(""): 5000}, 5000),
        ("nonsense", {V2(""): "max"}, 8192),
    ],
)
def test_the_least_limit_of_the_cgroups_counts(tmp_path, monkeypatch, membership, limits, want):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    files["proc/self/cgroup"] = membership
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8192))
    for name, text in files.items():
        if text is not None:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
    assert available_memory(tmp_path) == want

"""How much memory this process may take."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def available_memory(root: Path = Path("/")) -> float:
    """In bytes, as far as the system tells; the limit of a container or a batch job counts."""
    bounds = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(IndexError, ValueError, OSError):
        text = (root / "proc/meminfo").read_text()
        bounds.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    for limit in _cgroup_limits(root):
        with contextlib.suppress(ValueError, OSError):
            bounds.append(int(limit.read_text()))
    return min(bound for bound in bounds if bound > 0)


def _cgroup_limits(root: Path) -> Iterator[Path]:
    """The files of the process's cgroup and of its ancestors: Slurm limits a job, not its tasks."""
    groups: dict[str, str] = {}
    with contextlib.suppress(ValueError, OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    # Version 2 has one tree, with no controller's name. Version 1 has a tree for each.
    for tree, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups.get(tree, "").lstrip("/"))
        for group in (own, *own.parents):
            yield root / "sys/fs/cgroup" / tree / group / name

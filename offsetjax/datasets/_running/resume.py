"""Which Zarr store a run writes to, when it may continue one, and how that becomes the output."""

import contextlib
import json
import shutil
from pathlib import Path
from typing import Any

from offsetjax.datasets._flags import Flags
from offsetjax.datasets._output import check_room, replace_folder, temporary_beside
from offsetjax.datasets._results.layout import ERRORS, Layout
from offsetjax.datasets._results.store import (
    FINISHING,
    PROGRESS,
    ROOT,
    Store,
    attributes_of,
    is_complete,
)
from offsetjax.datasets._running.chunks import Job
from offsetjax.datasets._settings.designs import DESIGNS

_ENTRIES = {"w", "power", "served", "status", "empty", "gap", "user_index", "combiners", *ERRORS}
_ENTRIES |= {"true_outage", "true_outage_index", "seen_margin", "block_margin", ".DS_Store"}
_ENTRIES |= {ROOT, PROGRESS, FINISHING, *(name for each in DESIGNS for name in each.outputs)}


def replacement_of(output: Path) -> Path:
    """Where a store grows while the one that it will replace stays as it is."""
    target = output.resolve()
    return target.with_name(f"{target.name}.partial")


def open_store(job: Job, flags: Flags, attributes: dict[str, Any]) -> Store:
    """The store to fill, new or begun. A begun one keeps its own chunks."""
    output, overwrite, resume = Path(flags.output), flags.overwrite, flags.resume
    target, replacement = output.resolve(), replacement_of(output)
    joining = resume or flags.shard is not None
    for path in (target, replacement):
        if path.exists() and attributes_of(path) is None:
            raise ValueError(f"{path} exists and is not an offsetjax result; choose another output")
    if target.exists() and not (overwrite or joining):
        hint = "" if is_complete(target) else "--resume to continue it, or "
        raise ValueError(f"{output} exists; add {hint}--overwrite to replace it")

    if replacement.exists() and (resume or overwrite):
        path = replacement
    elif overwrite and target.exists():
        # An unfinished store with our settings is what an earlier shard of this run began.
        continues = resume or (joining and not is_complete(target))
        path = target if continues and not _difference(target, attributes) else replacement
    else:
        path = target
    if path == replacement:
        _check_removable(target)
        if replacement.exists() and not joining:
            _check_removable(replacement)
            # Renamed first, so that a kill leaves no half of a store under its name.
            shutil.rmtree(replacement.rename(temporary_beside(replacement)))
    if not path.exists():
        check_room(output, job.layout.nbytes)
        _create(path, job, attributes)
    if difference := _difference(path, attributes):
        way_out = "remove it" if path == replacement else "add --overwrite"
        raise ValueError(f"cannot continue {path}: {difference}. To start again, {way_out}")

    stored = attributes_of(path) or {}
    if resume and not stored["complete"]:
        with contextlib.suppress(FileNotFoundError):  # present only after a kill while finishing
            (path / FINISHING).rename(path / PROGRESS)
    return Store(path, Layout(job.layout.fields, job.layout.batch, tuple(stored["chunk_shape"])))


def claim_finishing(store: Store) -> bool:
    """True for exactly one of the processes that find every chunk written."""
    if not all(map(store.is_written, range(len(store.layout)))):
        return False
    try:
        (store.path / PROGRESS).rename(store.path / FINISHING)
    except FileNotFoundError:
        return False
    return True


def publish(store: Store, output: Path) -> None:
    """Tidy a complete store, and move it to the output if it grew beside an earlier one."""
    shutil.rmtree(store.path / FINISHING, ignore_errors=True)
    for leftover in list(store.path.rglob("offsetjax-*.partial")):
        leftover.unlink(missing_ok=True)
    if store.path != output.resolve():
        _check_removable(output.resolve())
        replace_folder(store.path, output.resolve())


def _create(path: Path, job: Job, attributes: dict[str, Any]) -> None:
    """Built aside and renamed, so that of shards that start together one wins and all join it."""
    draft = temporary_beside(path)
    try:
        state = {"complete": False, "chunk_shape": list(job.layout.box)}
        Store(draft, job.layout).create(attributes | state, job.sampled)
        draft.rename(path)
    except OSError:
        if attributes_of(path) is None:
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _difference(path: Path, wanted: dict[str, Any]) -> str | None:
    stored = attributes_of(path) or {}
    before, now = json.loads(stored["settings"]), json.loads(wanted["settings"])
    changed = [x for x in sorted(before | now) if x != "notes" and before.get(x) != now.get(x)]
    if changes := [f"{name} was {before.get(name)} and is {now.get(name)}" for name in changed]:
        return f"the settings have changed ({'; '.join(changes)})"
    if stored["fingerprint"] != wanted["fingerprint"]:
        return "the input has changed"
    if stored["package_version"] != wanted["package_version"]:
        return f"it was begun by offsetjax {stored['package_version']}"
    return None


def _check_removable(path: Path) -> None:
    for entry in path.iterdir() if path.exists() else ():
        if entry.name not in _ENTRIES and not entry.match("offsetjax-*.partial"):
            raise ValueError(
                f"{path} holds {entry.name}, which is no part of a result and would be lost; "
                "move it, or choose another output"
            )

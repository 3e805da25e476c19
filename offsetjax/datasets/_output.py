"""Where a result goes. It appears whole or not at all, and replaces nothing by accident."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_folder(output: Path) -> None:
    if not output.parent.is_dir():
        raise ValueError(f"cannot write {output}: there is no folder {output.parent}")
    if not os.access(output.resolve().parent, os.W_OK | os.X_OK):
        raise OSError(errno.EACCES, "its folder cannot be written", str(output))


def check_apart(output: Path, inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse an output that is an input under any name, holds one, or lies inside one."""
    target, exists = output.resolve(), output.exists()
    for source in map(Path, inputs):
        if not source.exists():
            continue
        if exists and output.samefile(source):
            raise ValueError(f"{output} is the input; choose another output")
        if exists and any(map(output.samefile, source.resolve().parents)):
            raise ValueError(f"{output} holds the input {source}; choose another output")
        if source.resolve() in target.parents:
            raise ValueError(f"{output} would lie inside the input {source}; choose another output")


def check_replaceable(output: Path, overwrite: bool) -> None:
    if not output.exists():
        return
    if not output.is_file():
        raise ValueError(f"{output} exists and is not a file; choose another output")
    if not overwrite:
        raise ValueError(f"{output} exists; add --overwrite to replace it")


def check_room(
    output: Path, nbytes: int, remedy: str = "--no-weights makes it far smaller"
) -> None:
    usage = shutil.disk_usage(output.resolve().parent)
    if usage.total and usage.free < nbytes:  # some network file systems report no size at all
        cause = f"it needs {nbytes / 1e9:.3g} GB, but {usage.free / 1e9:.3g} GB is free; {remedy}"
        raise OSError(errno.ENOSPC, cause, str(output))


@contextlib.contextmanager
def naming(output: Path) -> Iterator[None]:
    """Report a full disk under the output's name, and not a temporary file's or none."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM or error.filename == str(output):
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(output)) from error


def temporary_beside(target: Path) -> Path:
    return target.with_name(f"offsetjax-{secrets.token_hex(8)}.partial")


def replace_folder(new: Path, target: Path) -> None:
    """A folder cannot replace another in one step, so the earlier one first steps aside."""
    earlier = temporary_beside(target)
    if target.exists():
        target.rename(earlier)
    try:
        new.rename(target)
    except BaseException:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


@contextlib.contextmanager
def staged(output: Path, overwrite: bool) -> Iterator[Path]:
    """A temporary file beside `output`, which takes its place if the block succeeds."""
    target = output.resolve()
    partial = temporary_beside(target)
    try:
        partial.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(output)) from error
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    if not overwrite and target.exists():
        raise ValueError(f"{output} appeared during the run, so the result is kept as {partial}")
    partial.replace(target)

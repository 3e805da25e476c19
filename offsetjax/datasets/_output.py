"""Where a result goes. It appears whole or not at all, and replaces nothing by accident."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path


def check_output(output: Path, source: Path, overwrite: bool) -> None:
    if not output.parent.is_dir():
        raise ValueError(f"cannot write {output}: there is no folder {output.parent}")
    if not output.exists():
        return
    if source.exists() and output.samefile(source):
        raise ValueError(f"{output} is the input file; choose another output")
    if not output.is_file():
        raise ValueError(f"{output} exists and is not a file; choose another output")
    if not overwrite:
        raise ValueError(f"{output} exists; add --overwrite to replace it")


@contextlib.contextmanager
def staged(output: Path, overwrite: bool) -> Iterator[Path]:
    """A temporary file beside `output`, which takes its place if the block succeeds."""
    target = output.resolve()
    partial = target.with_name(f"offsetjax-{secrets.token_hex(4)}.partial")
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

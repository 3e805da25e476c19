"""The files that a path stands for."""

import errno
import fnmatch
import glob
import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

from offsetjax.datasets._reading.formats.cells import has_numbers
from offsetjax.datasets._reading.formats.contents import NOT_READ, as_text, detect_format
from offsetjax.datasets._reading.formats.zarr_stores import is_store

# A file with such a name and other content is a damaged part of the data, not a bystander.
_DATA_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".zarr")
_LESSER_SUFFIXES = (".csv", ".tsv", ".nc")
# Beside other files, these are more often a list of positions or a log than channels.
_LESSER_FORMATS = ("text", "Octave text", "classic netCDF", "MATLAB v4")
_BACKUP_ENDINGS = (".bak", "~", ".orig", ".partial")
_SAMPLED_FILES, _SAMPLED_BYTES = 8, 2**16


def find_files(text: str) -> tuple[list[Path], list[Path] | None]:
    """The files in natural order, and what was passed over: None unless a folder or glob."""
    path = Path(text)
    if not text:
        raise ValueError("the path of the channels is empty")
    if path.is_dir() and not is_store(path):
        found = [child for child in path.iterdir() if not child.name.startswith(".")]
    elif os.path.lexists(path):
        return [path], None
    elif _is_glob(text):
        matches = {Path(match) for match in glob.glob(text, recursive=True)}
        stores = set(filter(is_store, matches))
        found = [each for each in matches if stores.isdisjoint(each.parents)]
    else:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), text)
    from natsort import natsorted  # only a folder needs it

    ranks = {each: _rank(each) for each in natsorted(sorted(found), key=lambda x: x.parts)}
    if not (best := max(ranks.values(), default=0)):
        cause = f". Of {next(iter(ranks))}: {NOT_READ}" if ranks else ""
        raise ValueError(f"found no file of a format that is read in {text}{cause}")
    return [x for x in ranks if ranks[x] == best], [x for x in ranks if ranks[x] < best]


def would_match(text: str, path: Path, is_folder: bool) -> bool:
    """Whether `text` is a glob that would find `path`, once that exists in its folder."""
    pattern = Path(text)
    if not _is_glob(text) or (text.endswith(("/", os.sep)) and not is_folder):
        return False
    is_hidden = path.name.startswith(".") and not pattern.name.startswith(".")
    if is_hidden or not fnmatch.fnmatch(path.name, pattern.name):
        return False
    above = pattern if pattern.name == "**" else pattern.parent
    folders = glob.iglob(os.path.join(os.curdir, above, ""), recursive=True)
    return any(path.parent.resolve() == Path(folder).resolve() for folder in folders)


def fingerprint(files: Sequence[Path]) -> str:
    """Of names, sizes and times of change, and the first bytes of the first few files."""
    digest = hashlib.sha256()
    leaves = (leaf for file in files for leaf in (file, *sorted(file.rglob("*"))) if leaf.is_file())
    for count, path in enumerate(leaves):
        status = path.stat()
        digest.update(repr((path.name, status.st_size, status.st_mtime_ns)).encode())
        digest.update(_head(path) if count < _SAMPLED_FILES else b"")
    return digest.hexdigest()


def _is_glob(text: str) -> bool:
    return bool(re.search(r"[*?[]", text)) and not os.path.lexists(text)


def _rank(path: Path) -> int:
    """Of a folder, only the files of the highest rank are read, and none of rank 0."""
    if path.name.lower().endswith(_BACKUP_ENDINGS):
        return 0
    if path.suffix.lower() in _DATA_SUFFIXES:
        return 3
    if (format_ := detect_format(path)) not in (None, *_LESSER_FORMATS):
        return 3
    if path.suffix.lower() in _LESSER_SUFFIXES:
        return 2
    if format_ == "text":
        return int(has_numbers((as_text(_head(path)) or "").split("\n")))
    return int(format_ is not None)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SAMPLED_BYTES)

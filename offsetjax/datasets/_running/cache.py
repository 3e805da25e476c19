"""JAX's compilation cache. Only the command line and cluster workers turn it on."""

import contextlib
import zlib
from pathlib import Path

import jax

from offsetjax._cache_folder import private_cache_folder

_SOUND = "sound.txt"  # the entries that were found whole, so that each is read only once
_ZSTD = b"\x28\xb5\x2f\xfd"


def use_compilation_cache() -> None:
    """A cache that was set for JAX itself is left as it is."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    if folder := private_cache_folder():
        remove_damaged(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def remove_damaged(folder: Path) -> None:
    """JAX does not write an entry atomically, and never replaces one that it cannot read."""
    known, sound = set(), set()
    with contextlib.suppress(OSError, ValueError):
        known = set((folder / _SOUND).read_text().splitlines())
    for entry in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another process may be doing the same
            status = entry.stat()
            line = f"{entry.name} {status.st_size} {status.st_mtime_ns}"
            if line in known or _is_whole(entry.read_bytes()):
                sound.add(line)
            else:
                entry.unlink()
    if sound != known:
        with contextlib.suppress(OSError):
            (folder / _SOUND).write_text("\n".join(sound))


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where it finds that, and otherwise with zlib."""
    try:
        if entry.startswith(_ZSTD):
            from numcodecs import Zstd  # it comes with Zarr

            return bool(len(Zstd().decode(entry)))
        return bool(zlib.decompress(entry))
    except (zlib.error, RuntimeError, ValueError):
        return False

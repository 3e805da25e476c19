"""Where compiled code is kept for this user. Only the command and workers turn JAX's cache on."""

import contextlib
import os
import zlib
from pathlib import Path

import jax

SWITCH = "OFFSETJAX_CACHE"
_SOUND = "sound.txt"  # the entries that were found whole, so that each is read only once
_ZSTD = b"\x28\xb5\x2f\xfd"


def private_cache_folder() -> Path | None:
    """None if the cache is off, or cannot be kept to this user: its entries are run as code."""
    chosen = os.environ.get(SWITCH, "").strip()
    if chosen.lower() == "off":
        return None
    try:
        caches = Path(chosen).expanduser() if chosen else _usual_folder()
        # A folder of our own, so that the rights of the one that was named stay as they are.
        folder = caches / "compiled"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid"):
            status = folder.lstat()
            if status.st_uid != os.getuid() or status.st_mode & 0o077:
                return None
    except (OSError, RuntimeError):
        return None
    return folder.absolute() if os.access(folder, os.W_OK) else None


def _usual_folder() -> Path:
    import platformdirs  # here, so that the engine runs from a bare tree on JAX's own packages

    return platformdirs.user_cache_path("offsetjax", appauthor=False)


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

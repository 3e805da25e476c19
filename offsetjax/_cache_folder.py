"""Where compiled code is kept for this user."""

import os
from pathlib import Path

SWITCH = "OFFSETJAX_CACHE"


def private_cache_folder() -> Path | None:
    """None if the cache is off, or cannot be kept to this user: its entries are run as code."""
    chosen = os.environ.get(SWITCH, "").strip()
    if chosen.lower() == "off":
        return None
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        # A folder of our own, so that the rights of the one that was named stay as they are.
        folder = (Path(chosen).expanduser() if chosen else caches / "offsetjax") / "compiled"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid"):
            status = folder.lstat()
            if status.st_uid != os.getuid() or status.st_mode & 0o077:
                return None
    except (OSError, RuntimeError):
        return None
    return folder.absolute() if os.access(folder, os.W_OK) else None

"""Which C++ a kernel was built from. The build runs this file too, so it imports no package."""

import hashlib
from pathlib import Path


def digest(folder: Path) -> int | None:
    """32 bits that change with the sources in `folder`; None if they were not installed."""
    sources = sorted(path for path in folder.rglob("*") if path.suffix in (".h", ".cc"))
    text = b"".join(path.read_bytes() for path in sources)
    return int(hashlib.sha256(text).hexdigest()[:8], 16) if sources else None

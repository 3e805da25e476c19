"""Ignoring a warning for a while, safely from several threads.

`warnings.catch_warnings` is not safe: a second thread saves the first one's filters, and restores
them last.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def ignoring_warnings(*beginnings: str) -> Iterator[None]:
    """Adds one filter and takes that one away, so the filters that others add meanwhile stay."""
    filters: Any = warnings.filters
    ignore = ("ignore", re.compile("|".join(map(re.escape, beginnings))), Warning, None, 0)
    filters.insert(0, ignore)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the filters were reset
            filters.remove(ignore)

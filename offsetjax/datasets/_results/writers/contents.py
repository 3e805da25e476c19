"""What a writer is given."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import offsetjax as oj
from offsetjax.datasets._results.layout import FORMAT_VERSION, Arrays, Chunk, Layout
from offsetjax.datasets._settings import portable


class Contents(NamedTuple):
    layout: Layout
    chunks: Iterator[Chunk]
    closing: Callable[[], Arrays]  # the arrays that are known only after the last chunk
    metadata: dict[str, Any]


Writer = Callable[[Path, Contents], None]


def metadata(record: dict[str, Any]) -> dict[str, Any]:
    return {
        "settings": json.dumps(portable(record), allow_nan=False),
        "package_version": oj.__version__,
        "format_version": FORMAT_VERSION,
    }

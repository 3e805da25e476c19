"""File formats, told apart by content. A reader lists a file's arrays without loading them."""

from offsetjax.datasets._reading.formats.detection import Contents, list_contents
from offsetjax.datasets._reading.formats.files import find_files, fingerprint, would_match
from offsetjax.datasets._reading.formats.variable import Box, Variable, complex_fields

__all__ = [
    "Box",
    "Contents",
    "Variable",
    "complex_fields",
    "find_files",
    "fingerprint",
    "list_contents",
    "would_match",
]

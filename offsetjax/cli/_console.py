"""Output on a console whose code page lacks some of the characters."""

import codecs
import io
import sys

_HANDLER = "offsetjax.spelled"
_IN_ASCII = {"×": "x", "µ": "u", "±": "+-", "²": "^2", "−": "-", "–": "-", "…": "..."}


def spell_what_cannot_be_shown() -> None:
    """From now on, printing such a character gives a stand-in or its escape, and no error."""
    codecs.register_error(_HANDLER, _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    missing = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(each, ascii(each)[1:-1]) for each in missing), error.end

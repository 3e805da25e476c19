"""One complex number, as MATLAB, Octave, NumPy, C++, Julia or a spreadsheet writes it."""

import re

_REAL = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?|nan)"
_UNIT = r"\*?(?:im|i|j)"
# Older NumPy writes 1+-2j, and a spreadsheet 1+i.
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_REAL})(?:(?P<sign>\+?[+-])(?P<imag>{_REAL})?{_UNIT})?"
    rf"|(?P<only>[+-]?{_REAL}){_UNIT}"
)
_PAIR = re.compile(rf"([+-]?{_REAL}) ?, ?([+-]?{_REAL})")
_LOOKALIKES = str.maketrans("\u2212\u2013", "--")
# A field width pads the parts. Spaces between two digits are never padding.
_PADDING = re.compile(r"(?<=[-+(]) +| +(?=[-+)]|[ij]\)?$)")


def parse(cell: str, decimal_comma: bool) -> complex | float | None:
    """A float if no imaginary part is written, and None if it is no number."""
    text = cell.lower().replace(",", ".") if decimal_comma else cell.lower()
    if found := _NUMBER.fullmatch(text):
        return _value(found)
    if text[:1] + text[-1:] != "()" or " " in text or not text.isascii():
        text = _bare(text)
    if not (text.startswith("(") and text.endswith(")")):
        return _value(found) if (found := _NUMBER.fullmatch(text)) else None
    text = text[1:-1].strip()
    if pair := _PAIR.fullmatch(text):
        return complex(float(pair[1]), float(pair[2]))
    # A real number in brackets is a spreadsheet's way to write a negative one, or it is not.
    value = _value(found) if (found := _NUMBER.fullmatch(text)) else None
    return value if isinstance(value, complex) else None


def unpadded(number: str) -> str:
    return _PADDING.sub("", number)


def _value(found: re.Match[str]) -> complex | float:
    real, sign, imag, only = found.groups()
    if only:
        return complex(0, float(only))
    return complex(float(real), float(sign[-1] + (imag or "1"))) if sign else float(real)


def _bare(text: str) -> str:
    """Without spaces about its signs, or what marks a spreadsheet's text or formula."""
    text = " ".join(text.translate(_LOOKALIKES).split()).lstrip("'=").strip('"')
    return unpadded(text)

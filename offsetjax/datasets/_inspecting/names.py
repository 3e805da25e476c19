"""What the name of a variable, or of a dimension, says about it. No name rules an array out."""

import re
from collections.abc import Iterator

from offsetjax.datasets._reading.variable import Variable


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()))


CHANNEL = _any_of(
    "h(h|t|d|f|k|est|hat|all|mat|tot|true|dl|ul|data|freq|ls)?(re|im|real|imag|abs|amp|mag)? "
    "ch chans? .*channel.* csi.* cfr ctf cir coeffs?"
)
DELAYS, PHASE = _any_of("taus? delays? toa"), _any_of(".*phase.*")
PATHS = _any_of("cir paths? taps? impulse")
_AMPLITUDES = ("amplitude", "amp", "abs", "magnitude", "mag")
_PARTNERS = {
    "imag_variable": {"real": "imag imaginary img im", "re": "im", "r": "i", "i": "q"},
    "phase_variable": dict.fromkeys(_AMPLITUDES, "phase pha angle ang arg"),
}
# The first that fits, so that a handset's antenna is no antenna of the base station.
_DIMENSIONS = {
    "complex": _any_of("complex cplx ri iq reim parts? imag im"),
    "user": _any_of("users? ues? terminals? handsets? clients?"),
    "either end": _any_of("rx tx nr nt receivers? receive transmitters? transmit"),
    "antenna": _any_of("antennas? ants? elements? ports?"),
    "path": _any_of("paths? taps? clusters? delays?"),
    "frequency": _any_of("freq frequenc.* (sub)?carriers? sc tones? bins?"),
    "time": _any_of("times? snapshots? frames? slots? symbols? packets? soundings?"),
    "batch": _any_of("batch samples? reali[sz]ations? drops? trials? runs? records? setups?"),
}


def says(kind: re.Pattern[str], name: str | None) -> bool:
    """By the words of its last field."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", re.split("[./]", name or "")[-1])
    return any(kind.fullmatch(word.lower()) for word in words)


def partners(name: str) -> Iterator[tuple[str, str]]:
    """In lower case, what the other part of a real array may be called, and the flag for that."""
    for flag, pairs in _PARTNERS.items():
        for own, others in pairs.items():
            for found in re.finditer(own, name := name.lower()):
                for other in others.split():
                    yield flag, name[: found.start()] + other + name[found.end() :]


def roles(variable: Variable) -> list[str | None]:
    """What each axis is called. Those that stacking adds are named too: `user{:}`, `ue*`."""
    steps = re.findall(r"(\w*)(\*|[{(].*?[})])", variable.name or "")
    called = [field for field, indices in steps for _ in re.findall("[*:]", indices)]
    called += [*variable.dimensions[len(called) :], *[""] * len(variable.shape)]
    found = ([role for role, kind in _DIMENSIONS.items() if says(kind, x)] for x in called)
    return [each[0] if each else None for each in found][: len(variable.shape)]

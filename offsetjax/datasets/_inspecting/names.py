"""What the name of a variable, or of a dimension, says about it."""

import re
from collections.abc import Iterator

Roles = list[str | None]  # what the dimensions' names say


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()))


_CHANNEL = _any_of(
    "h(h|t|d|r|f|k|s|b|u|est|hat|all|mat|tot|total|true|dl|ul|data|freq|ls|mu)?"
    "(re|im|real|imag|i|abs|amp|mag)? ch chans? "
    ".*channel.* csi.* cfr ctf cir coeffs? coefficients?"
)
_OTHER = _any_of(
    ".*positions? (ue|bs|rx|tx|user|ap)?(pos|locs?) .*locations? coord.* xyz gps .*symbols? syms? "
    "qam qpsk bits pilots? signals? noise weights? precod.* beam(s|former.*|forming)? codebook "
    "cov covariance corr correlation sigma"
)
# In the name of a complex array, these only say how it was made.
_OTHER_IF_REAL = _any_of(
    "dist(ances?)? labels? snr sinr rates? powers? rssi? aoa aod doa dod azimuths? elevations? "
    "angles? phases? taus? delays? toa timestamps? velocity speed index indices idx pathloss"
)
_LINKS = {1: _any_of("h?dk? direct"), -1: _any_of("ris irs lis surface reflect.* cascad.*")}
_NUMBER_OF = "(n|num|nr|nbr|no|number)(of)?"
# M and N count the antennas in some books, and the users in others.
_COUNTS = {
    "antenna": _any_of(f"m n nt ntx nbs {_NUMBER_OF}(tx|bs)?ant(enna)?s?"),
    "user": _any_of(f"m n k u nu {_NUMBER_OF}(user|ue)s?"),
    "sites": _any_of(f"l {_NUMBER_OF}aps?"),
    "batch": _any_of(f"{_NUMBER_OF}(montecarlo|channel)?(reali[sz]ation|sample|trial|snapshot)s?"),
}
# In a file's name, as in M64_K8 or 8users_64tx.
_COUNTS_IN_NAME = {
    "antenna": ("m|n|nt|tx", "t|tx|ants?|antennas?"),
    "user": ("m|n|k|u", "u|ues?|users?"),
}
_DELAYS, _SPREAD = _any_of("taus? delays? toa"), _any_of("spread rms max mean")
_PATHS = _any_of("cir paths? taps? impulse")
_MAYBE_PATHS = _any_of("a alpha coeffs? coefficients? gains?")
_TONES = _any_of("h?freq frequency cfr ctf fr fd ofdm")
_PARTS = {"real": ("imag", "imaginary", "img", "im"), "re": ("im",), "r": ("i",), "i": ("q",)}
_AMPLITUDES = ("amplitude", "amp", "abs", "magnitude", "mag", "modulus", "gain")
_PHASES = ("phase", "pha", "angle", "ang", "arg")
# The first that fits, so that a handset's antenna is no antenna of the base station.
_DIMENSIONS = {
    "complex": _any_of("complex cplx ri iq reim parts? imag im"),
    "user": _any_of("users? ues? ms terminals? handsets? clients? k positions?"),
    "rx": _any_of("rx nr receivers? receive"),
    "tx": _any_of("tx transmitters? transmit"),
    "antenna": _any_of("antennas? ants? nt bs aps? elements? ports? array"),
    "path": _any_of("paths? taps? clusters? delays?"),
    "frequency": _any_of("f freq frequenc.* (sub)?carriers? sc tones? bins?"),
    "time": _any_of("t times? snapshots? frames? slots? symbols? packets? soundings?"),
    "batch": _any_of(
        "batch samples? reali[sz]ations? drops? trials? runs? records? experiments? measurements? "
        "cycles? setups? scenes? episodes? iterations?"
    ),
}
_ONE_USER = re.compile("(?<![a-z])(ue|user|ms|pos|position|loc|location)[-_ ]?[0-9]+$")


def words(name: str) -> list[str]:
    return [each.lower() for each in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]


def verdict(name: str, is_complex: bool) -> int:
    """1 for channels, -1 for something else, and 0 if it does not say. The last field decides."""
    for field in reversed(re.split(r"[./]", name)):
        # "UEpos" reads as one word as well as two.
        found = [*words(field), *re.findall("[a-z]+", field.lower())]
        channel, other = (any(map(kind.fullmatch, found)) for kind in (_CHANNEL, _OTHER))
        other = other or (not is_complex and any(map(_OTHER_IF_REAL.fullmatch, found)))
        other = other or ("w" in found and not channel)  # W is a precoder, and H_w a white channel
        if channel and other:
            return 1 if _CHANNEL.fullmatch(words(field)[-1]) else 0 if is_complex else -1
        if channel or other:
            return 1 if channel else -1
    return 0


def link(name: str) -> int:
    """Beside a reflecting surface: 1 for the direct link, and -1 for one of the surface's."""
    return next((sign for sign, kind in _LINKS.items() if _says(kind, name)), 0)


def names_one_user(file_stem: str) -> bool:
    return bool(_ONE_USER.search(file_stem.lower()))


def names_phase(name: str) -> bool:
    return "phase" in _last_field(name).lower()


def names_delays(name: str) -> bool:
    return _says(_DELAYS, name) and not _says(_SPREAD, name)


def names_paths(name: str) -> bool:
    return _says(_PATHS, name) or _says(_MAYBE_PATHS, name)


def names_only_paths(name: str) -> bool:
    """Not `H_3paths`, which only says how it was made."""
    last = _last_field(name)
    return _says(_PATHS, name) and not names_tones(name) and not any(map(str.isdigit, last))


def names_tones(name: str) -> bool:
    return _says(_TONES, name)


def imaginary_names(name: str) -> Iterator[str]:
    """In lower case, what the other part of a real part may be called."""
    for real, others in _PARTS.items():
        yield from _replaced(name, real, others)


def phase_names(name: str) -> Iterator[str]:
    for amplitude in _AMPLITUDES:
        yield from _replaced(name, amplitude, _PHASES)


def role_of_dimension(name: str) -> str | None:
    """An axis name, or "rx" or "tx", which may be either end."""
    return next((role for role, kind in _DIMENSIONS.items() if _says(kind, name)), None)


def counted_by(name: str) -> list[str]:
    """The axes whose size a scalar of this name may be, or "sites" for a cell-free network's."""
    word = "".join(words(_last_field(name)))
    return [axis for axis, kind in _COUNTS.items() if kind.fullmatch(word)]


def counts_in(file_stem: str) -> Iterator[tuple[str, float]]:
    for axis, (before, after) in _COUNTS_IN_NAME.items():
        for form in (f"(?<![a-z])(?:{before})=?([0-9]+)", f"([0-9]+)(?:{after})(?![a-z0-9])"):
            yield from ((axis, float(size)) for size in re.findall(form, file_stem.lower()))


def stacked_roles(name: str) -> Roles:
    """For each axis that stacking adds: the cells of `user{:}` are users."""
    if "*" in name:
        name = name.partition("*")[0] + "{:}"
    steps = re.findall(r"(\w*)[{(]([^{}()]*)[})]", name)
    fields = [field * (x == ":") for field, x in steps for _ in range(x.count(":"))]
    return [x if x in ("user", "batch", "time") else None for x in map(role_of_dimension, fields)]


def _last_field(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def _says(kind: re.Pattern[str], name: str) -> bool:
    return any(map(kind.fullmatch, words(_last_field(name))))


def _replaced(name: str, old: str, others: tuple[str, ...]) -> Iterator[str]:
    name = name.lower()
    for found in re.finditer(old, name):
        yield from (name[: found.start()] + new + name[found.end() :] for new in others)

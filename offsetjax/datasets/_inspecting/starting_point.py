"""A guess in words: its flags, what it comes to, and what it takes for granted."""

import contextlib
import shlex

from offsetjax.datasets._inspecting import names
from offsetjax.datasets._inspecting.guesses import Guess
from offsetjax.datasets._reading.formats import Variable
from offsetjax.datasets._reading.limits import MAX_USERS
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.meaning.parts import NO_IMAGINARY_PART
from offsetjax.datasets._reading.meaning.presets import layout_axes

_TONES, SPACING = 64, "30e3"
_MOST_UNFLATTENED, _FEWEST_SOUNDINGS = 256, 16
_STATED_ERROR, _REPLAY = "--error-nmse-db -20", "--delay 1"
# Real users are often too alike to be served together, and a budget leaves some of them out.
_BUDGET = "--total-power 1 --outage 0.01"
_TOOLS = {"sionna": "Sionna", "deepmimo": "DeepMIMO", "quadriga": "QuaDRiGa"}


def command(path: str, guess: Guess, flags: str, gain_db: float | None) -> str:
    # The result must not become part of the input.
    output = "../result.npz" if path.rstrip("/") in (".", "*") else "result.npz"
    source = _quote("./" + path if path.startswith("-") else path)
    noise = f"--noise-power 1e{round((gain_db or 0) / 10) - 2}"
    error = _REPLAY if _is_series(guess) else _STATED_ERROR
    return f"offsetjax precode {source} -o {output} {flags} {noise} {error} {_BUDGET}"


def reading_flags(guess: Guess, choose: bool) -> str:
    """`choose` says whether the variable must be named."""
    candidate, axes = guess.candidate, guess.axes
    words = _option("--variable", candidate.variable) * bool(choose or candidate.variable.cells)
    if candidate.imag:
        words += _option("--imag-variable", candidate.imag)
    elif candidate.phase:
        words += _option("--phase-variable", candidate.phase)
        words += ["--phase-degrees"] * candidate.in_degrees
    elif not candidate.is_complex and "complex" not in axes.names:
        words += ["--imag-variable", NO_IMAGINARY_PART]
    per_drop = _per_drop(guess)
    words += _axes_flag(guess, pooled=per_drop is not None)
    if candidate.delays and "path" in axes.names:
        words += _option("--delays", candidate.delays)
        words += ["--subcarriers", str(_TONES), "--spacing", SPACING]
    if per_drop is not None:
        words += ["--users-per-drop", str(per_drop)]
    return " ".join(map(_quote, words))


def outcome(guess: Guess) -> str:
    """A folder is taken to hold files like its first."""
    axes, files, per_drop = guess.axes, guess.files, _per_drop(guess)
    stored = stored_users(axes, files)
    count = axes.count("batch") * (_TONES if "path" in axes.names else 1)
    count *= files or 1 if "user" in axes.names else 1
    count = count if per_drop is None else count * stored // per_drop
    text = (
        f"{_counted(count, 'realization')} of {_counted(per_drop or stored, 'user')} × "
        f"{_counted(axes.count('antenna'), 'antenna')}"
    )
    return text if per_drop is None else f"up to {text}, from a pool"


def stored_users(axes: Axes, files: int | None) -> int:
    return axes.count("user") if "user" in axes.names else files or 1


def assumptions(guess: Guess) -> list[str]:
    candidate, axes, files = guess.candidate, guess.axes, guess.files
    sizes = ", ".join(f"{name} {size}" for name, size in zip(axes.names, axes.shape, strict=True))
    origin = f"as in {_TOOLS[guess.layout]}" if guess.layout else "which no shape can prove"
    if not guess.layout and any(map(names.role_of_dimension, candidate.variable.dimensions)):
        origin = f"which the file calls ({', '.join(candidate.variable.dimensions)})"
    square = not guess.layout and axes.count("user") == axes.count("antenna")
    lines = [f"the axes are ({sizes}), {origin}" + ". User and antenna may be swapped" * square]
    if guess.layout and axes.names.index("antenna") < axes.names.index("user"):
        lines.append("this is an uplink, whose transpose is the downlink")
    if "user" not in axes.names:
        lines.append("this is one user" if files is None else "each file is one user")
    if candidate.imag:
        lines.append(f"{candidate.imag.name} is the imaginary part")
    elif candidate.phase:
        lines.append(f"{candidate.phase.name} is the phase, and the amplitude is linear")
    elif "complex" in axes.names:
        lines.append("the complex axis holds the real part, and then the imaginary one")
    if "path" in axes.names:
        lines.append("the delays are in seconds; the subcarriers and spacing are placeholders")
    elif guess.layout == "sionna" or names.names_paths(candidate.variable.name or ""):
        lines.append("this is a frequency response. Paths or taps need their --delays")
    if names.link(candidate.variable.name or ""):
        lines.append("this is the whole channel. Add up the links of a reflecting surface first")
    is_matrix = len(axes.shape) - ("complex" in axes.names) == 2
    if is_matrix and max(axes.shape) > _MOST_UNFLATTENED:
        lines.append("each axis is one thing. If antennas and tones were flattened, reshape first")
    others = [size for name in ("user", "batch") for size in axes.sizes(name) if size > 1]
    if len(others) > 2 and min(others) <= 4:
        lines.append("each handset antenna is a user; or call their axis receive and add --layers")
    if guess.layout == "deepmimo" and "path" not in axes.names:
        lines.append("DeepMIMO divides each tone's power by the number of subcarriers")
    if series := _is_series(guess):
        lines.append(f"time is evenly spaced, and half is learnt from; or give {_STATED_ERROR}")
    elif files:
        lines.append("the files are no series in time; if they are, put time first in --axes")
    unknown = "delay" if series else "error"
    lines.append(f"the noise power, the {unknown} and the total power are placeholders")
    return [*lines, "--outage leaves users out of the budget; to serve all or none, omit either"]


def _is_series(guess: Guess) -> bool:
    return guess.axes.count("time") >= _FEWEST_SOUNDINGS and not guess.pooled


def _per_drop(guess: Guess) -> int | None:
    antennas, files = guess.axes.count("antenna"), guess.files or 1
    many_files = "user" not in guess.axes.names and files > min(antennas, MAX_USERS)
    return min(8, max(1 + (antennas > 2), antennas // 4)) if guess.pooled or many_files else None


def _axes_flag(guess: Guess, pooled: bool) -> list[str]:
    """A layout, unless it would stop and ask."""
    axes, timed = guess.axes, _is_series(guess)
    with contextlib.suppress(ValueError):
        if guess.layout is not None:
            variable, paths = guess.candidate.variable, "path" in axes.names
            named, _ = layout_axes(guess.layout, variable, pooled=pooled, timed=timed, paths=paths)
            kinds = {"user", "antenna", *["time"] * timed}
            if all(a == b for a, b in zip(named, axes.names, strict=True) if {a, b} & kinds):
                return ["--layout", guess.layout]
    return ["--axes", ",".join(axes.names)]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _option(flag: str, variable: Variable) -> list[str]:
    name = variable.name or ""
    return [f"{flag}={name}"] if name.startswith("-") else [flag, name]


def printable(line: str) -> str:
    """A name in a file must not steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in line)


def _quote(word: str) -> str:
    """For a POSIX shell. A character that a terminal would act on is spelled out."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in word.encode(errors="surrogateescape")) + "'"

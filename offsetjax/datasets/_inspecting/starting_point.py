"""A first command for a file, and what it takes for granted."""

import math
import re
import shlex

from offsetjax.datasets._inspecting.sample import Sample
from offsetjax.datasets._reading.formats import Contents, Variable
from offsetjax.datasets._reading.limits import MAX_USERS
from offsetjax.datasets._reading.options import NO_IMAGINARY_PART

_SIONNA_UPLINK = "batch,antenna,antenna,user,user,batch,batch"


def likeliest(contents: Contents, in_folder: bool) -> tuple[Variable, Variable | None] | None:
    """The variable that looks most like channels, and its imaginary part if that is apart."""
    arrays = [x for x in contents.variables if len(x.shape) >= 2 - in_folder and x.size > 1]
    if not arrays:
        return None
    best = max(arrays, key=lambda x: (x.is_complex, x.size))
    twins = [x for x in arrays if x.shape == best.shape and not x.is_complex]
    if best.is_complex or len(twins) != 2:
        return best, None
    real, imag = sorted(twins, key=lambda x: _imaginary_rank(x.name or ""))
    return real, imag


def _imaginary_rank(name: str) -> int:
    """An i is the imaginary part beside an r, and the real one beside a q."""
    marks = (r"i$", r"q$|imag|(?<![a-z])im|im$")
    return sum(2**rank for rank, mark in enumerate(marks) if re.search(mark, name.lower()))


def starting_point(
    path: str, contents: Contents, files: int | None, samples: dict[str | None, Sample | None]
) -> tuple[str | None, list[str]]:
    """`files` is None unless `path` is a folder or a glob."""
    found = likeliest(contents, files is not None)
    if found is None:
        return None, []
    variable, imag = found
    words = ["./" + path if path.startswith("-") else path, "-o", "result.npz"]
    if path.rstrip("/") in (".", "*"):  # the result must not become part of the input
        words[-1] = "../result.npz"
    guesses = []
    if len(contents.variables) > 1:
        words += _option("--variable", variable)
    paired = not variable.is_complex and not imag and variable.shape[-1] == 2
    paired = paired and len(variable.shape) > (2 if files is None else 1)
    if imag:
        words += _option("--imag-variable", imag)
        guesses.append(f"{imag.name} is the imaginary part")
    elif paired:
        guesses.append("the last axis holds real and imaginary parts")
    elif not variable.is_complex:
        words += ["--imag-variable", NO_IMAGINARY_PART]
        guesses.append("the channels are real")
    flags, guess = _axes(variable, paired, files)
    sample = samples.get(variable.name)
    gain_db = sample.mean_gain_db if sample and sample.mean_gain_db is not None else 0.0
    noise = f"1e{round(gain_db / 10) - 2}"
    words += [*flags, "--noise-power", noise, "--error-nmse-db", "-20"]
    command = " ".join(["offsetjax", "precode", *map(_quote, words)])
    guesses += [
        "the noise power and the error are placeholders",
        "all users can be served at once; if not, add --total-power 1 --min-offset 2",
    ]
    return command, [guess, *guesses]


def _axes(variable: Variable, paired: bool, files: int | None) -> tuple[list[str], str]:
    shape = variable.shape[:-1] if paired else variable.shape
    batch = ["batch"] * (len(shape) - 2)
    if len(shape) == 1:
        names, guess = ["antenna"], "each file is one user"
    elif len(shape) == 7 and shape[2] > shape[4]:
        names, guess = _SIONNA_UPLINK.split(","), "this is an uplink from Sionna"
    elif len(shape) == 7:
        names = ["batch", "user", "user", "antenna", "antenna", "batch", "batch"]
        guess = "this is a downlink from Sionna"
    elif len(shape) == 4 and shape[1] == 1 < shape[2] and shape[0] > shape[2] > shape[3] - 1:
        names, guess = ["user", "user", "antenna", "batch"], "this is from DeepMIMO"
    else:
        names = ["antenna", "user", *batch] if variable.matlab else [*batch, "user", "antenna"]
        guess = "the axes are in this order, which no shape can prove"
    flags = ["--axes", ",".join(names + ["complex"] * paired)]
    users, antennas = (
        math.prod(size for size, each in zip(shape, names, strict=True) if each == name)
        for name in ("user", "antenna")
    )
    users = users if "user" in names else files or 1
    if users > min(antennas, MAX_USERS):
        flags += ["--users-per-drop", str(min(8, max(1, antennas // 4)))]
        guess += f"; {users} users for {antennas} antennas are a pool"
    return flags, guess


def _option(flag: str, variable: Variable) -> list[str]:
    name = variable.name or ""
    return [f"{flag}={name}"] if name.startswith("-") else [flag, name]


def _quote(word: str) -> str:
    """For a POSIX shell. A character that a terminal would act on is spelled out."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in word.encode(errors="surrogateescape")) + "'"

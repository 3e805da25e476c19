"""File formats, told apart by content. A reader lists a file's arrays without loading them."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

_MATLAB_NUMBERS = {"double": "float64", "single": "float32"} | {
    name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")
}


@dataclasses.dataclass(frozen=True)
class Variable:
    """A numeric array in a file, with its shape as the file's own tool shows it."""

    name: str | None  # None where the format holds one unnamed array
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    matlab: bool = False

    def __str__(self) -> str:
        return f"{self.name or 'the array'} of shape {self.shape}"


def list_variables(path: Path) -> list[Variable]:
    with path.open("rb") as file:
        header = file.read(128)
    if header.startswith(b"\x93NUMPY"):
        return _list_npy(path)
    if header[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return _list_matlab(path)
    if header.startswith(b"\x89HDF") or header[124:] in (b"\x00\x02IM", b"\x02\x00MI"):
        cause = "is an HDF5 or MATLAB v7.3 file; save the channels with MATLAB's -v7, or as .npy"
    elif header.startswith(b"PK"):
        cause = "is a zip archive such as .npz; save the channels with numpy.save"
    else:
        cause = "is neither a .npy nor a MATLAB v5 file" if header else "is empty"
    raise ValueError(f"{path} {cause}")


def choose_variable(path: Path, name: str | None) -> Variable:
    """The variable called `name`, or the only one that could hold channels."""
    variables = list_variables(path)
    if not variables:
        raise ValueError(f"{path} holds no dense numeric array (cells and structs are not read)")
    if name is not None:
        for variable in variables:
            if variable.name == name:
                return variable
        if variables[0].name is None:
            raise ValueError(f"{path} holds one unnamed array; leave out --variable")
        raise ValueError(f"{path} has no numeric variable {name!r}; it has {_listing(variables)}")
    # A scalar saved beside the channels is a parameter. A vector could be one user's channel.
    candidates = [each for each in variables if math.prod(each.shape) > 1] or variables
    if len(candidates) > 1:
        raise ValueError(f"{path} holds {_listing(candidates)}; choose one with --variable NAME")
    return candidates[0]


def _list_npy(path: Path) -> list[Variable]:
    with _decoding(path, "a .npy file of numbers"), np.errstate(over="ignore"):
        array = np.lib.format.open_memmap(path, mode="r")
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{path} must hold numbers, but holds {array.dtype}")
    return [Variable(None, array.shape, lambda: array)]


def _list_matlab(path: Path) -> list[Variable]:
    import scipy.io  # slow to import, and only this format needs it

    def load(name: str, dtype: str) -> np.ndarray:
        with _decoding(path, "a MATLAB v5 file"), path.open("rb") as file:
            array = scipy.io.loadmat(file, variable_names=[name])[name]
        # MATLAB stores whole numbers in a narrower type than their class. SciPy's mat_dtype
        # would restore the class, but it discards imaginary parts.
        kind = np.result_type(dtype, np.complex64) if np.iscomplexobj(array) else dtype
        return array.astype(kind, copy=False)

    with _decoding(path, "a MATLAB v5 file"), path.open("rb") as file:
        contents = scipy.io.whosmat(file)
    return [
        Variable(name, shape, functools.partial(load, name, _MATLAB_NUMBERS[kind]), matlab=True)
        for name, shape, kind in contents
        if kind in _MATLAB_NUMBERS and not name.startswith("__")
    ]


@contextlib.contextmanager
def _decoding(path: Path, expected: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # the parsers fail on damaged files in many undocumented ways
        raise ValueError(f"{path} is truncated, damaged or not {expected} ({error})") from error


def _listing(variables: list[Variable]) -> str:
    return ", ".join(map(str, variables))

"""An array in a file, read a block at a time, and the arrays that are made from others."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from offsetjax.datasets._faults import Unreadable

Box = tuple[slice, ...]
Fetch = Callable[[Box], np.ndarray]

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))
_COMPUTED_SKIP_BYTES = 2**14


@dataclasses.dataclass(frozen=True)
class Variable:
    """Its axes are in the order that the file's own tool shows."""

    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Fetch
    name: str | None = None  # None where the format holds one unnamed array
    matlab: bool = False
    # The most that is worth decoding in vain, to save a fetch. None if a block is only a view.
    skip_bytes: float | None = None
    blank: bool = False  # nothing is stored, so every entry reads as the format's fill value
    dimensions: tuple[str, ...] = ()  # the axes' names, where the file gives them
    notes: tuple[str, ...] = ()  # what a summary says of how it was read

    def __str__(self) -> str:
        return f"{self.name or 'the array'} of shape {self.shape}"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"


@dataclasses.dataclass(frozen=True)
class Refused:
    """Something in a file that is not read. It is an error only if it is what the user wants."""

    reason: str


def in_memory(array: np.ndarray, **fields: Any) -> Variable | Refused:
    return as_numbers(Variable(array.shape, array.dtype, array.__getitem__, **fields))


def as_numbers(stored: Variable) -> Variable | Refused:
    """A compound of two parts becomes complex, and what holds no numbers is refused."""
    dtype = stored.dtype
    if dtype.kind in "iufc":
        return stored
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imag in _PART_NAMES:
        if len(dtype.names or ()) == 2 and names.keys() == {real, imag}:
            return _from_compound(stored, names[real], names[imag])
    if dtype.hasobject:
        return Refused("holds pickled or other Python objects, which are never loaded")
    return Refused(f"must hold numbers, but holds {'text' if dtype.kind in 'SUT' else dtype}")


def _from_compound(stored: Variable, real: str, imag: str) -> Variable:
    dtype = np.result_type(np.complex64, stored.dtype[real], stored.dtype[imag])
    if stored.dtype == np.dtype([(name, np.finfo(dtype).dtype) for name in (real, imag)]):
        return dataclasses.replace(stored, dtype=dtype, fetch=lambda x: stored.fetch(x).view(dtype))

    def fetch(box: Box) -> np.ndarray:
        block = stored.fetch(box)
        return as_complex(block[real], block[imag])

    return computed(stored, dtype, fetch)


def as_complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """Unlike `real + 1j * imag`, this keeps an infinite part out of the other."""
    joined = np.empty(real.shape, np.result_type(np.complex64, real.dtype, imag.dtype))
    joined.real, joined.imag = real, imag
    return joined


def extents(box: Sequence[slice]) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def computed(source: Variable, dtype: np.dtype, fetch: Fetch, **changes: Any) -> Variable:
    """An array whose blocks are worked out from those of `source`."""
    skip = _COMPUTED_SKIP_BYTES if source.skip_bytes is None else source.skip_bytes
    return dataclasses.replace(source, dtype=dtype, fetch=fetch, skip_bytes=skip, **changes)


def transposed(source: Variable) -> Variable:
    return dataclasses.replace(
        source, shape=source.shape[::-1], fetch=lambda box: source.fetch(box[::-1]).T, dimensions=()
    )


def reshaped(source: Variable, shape: tuple[int, ...]) -> Variable:
    """With axes of size 1 added or dropped."""

    def fetch(box: Box) -> np.ndarray:
        spans = (span for span, size in zip(box, shape, strict=True) if size > 1)
        own = tuple(next(spans) if size > 1 else slice(0, 1) for size in source.shape)
        return np.reshape(source.fetch(own), extents(box))

    same = shape == source.shape
    return source if same else dataclasses.replace(source, shape=shape, fetch=fetch)


def stacked(items: Sequence[Variable], front: tuple[int, ...]) -> Variable:
    """`items` fill the new axes `front`, the last running fastest."""
    first = items[0]
    for item in items:
        if item.shape != first.shape:
            raise Unreadable(f"only arrays of one shape stack, but it holds {first} and {item}")
    # MATLAB stores a cell whose imaginary parts are all zero as real.
    dtype = np.result_type(*{item.dtype for item in items})
    places, shape = np.arange(math.prod(front)).reshape(front), (*front, *first.shape)

    def fetch(box: Box) -> np.ndarray:
        chosen = places[box[: len(front)]].ravel().tolist()
        blocks = [items[place].fetch(box[len(front) :]) for place in chosen]
        return np.array(blocks, dtype).reshape(extents(box))

    names = ("",) * len(front) + first.dimensions if first.dimensions else ()
    blank = any(item.blank for item in items)
    stack = Variable(shape, dtype, fetch, None, first.matlab, 0, blank, names)
    while first.matlab and len(shape) > max(2, len(front)) and shape[-1] == 1:  # as MATLAB would
        shape = shape[:-1]
    return reshaped(stack, shape)

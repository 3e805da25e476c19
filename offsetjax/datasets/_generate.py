"""Synthetic channel files of any size, drawn and written one block at a time."""

import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj
from offsetjax._problem.checks import check_count
from offsetjax._problem.options import check_option
from offsetjax.datasets import _output
from offsetjax.datasets._reading.options import MAX_ANTENNAS, PRECISIONS
from offsetjax.datasets._results.writers import new_hdf5

Shape = tuple[int, ...]

MODELS = ("rayleigh", "correlated", "cell", "multipath")
# Of `multipath`: a resource block of 5G, and the noise of a sounding.
TONE_SPACING, SOUNDING_NOISE_DB = 360e3, -25.0
DEFAULT_TIMES, DEFAULT_TONES, DEFAULT_SPEED = 16, 32, 1.0
CORRELATION = 0.7
# Each block has a key of its own, so another size here gives other channels for a seed.
_BLOCK_ENTRIES = 2**18
_MOST_ENTRIES = 2**24


def generate(
    output: str | os.PathLike[str],
    *,
    realizations: int,
    users: int,
    antennas: int,
    model: str = "rayleigh",
    times: int | None = None,
    tones: int | None = None,
    speed: float | None = None,
    drift: float | None = None,
    unlocked: bool = False,
    seed: int = 0,
    precision: str = "single",
    overwrite: bool = False,
) -> None:
    """Write random channels `(realizations, users, antennas)`, in memory that does not grow.

    A seed gives the same channels in every format, and more realizations only add to the end.

    Args:
        output: A name ending in `.npy`, `.h5` or `.zarr`; in the last two the array is `h`. It
            appears once it is complete.
        realizations: How many channels to draw.
        users: Users in each.
        antennas: Antennas at the base station.
        model: `"rayleigh"` has independent entries of mean power 1. `"correlated"` gives antennas
            m and n the correlation `0.7 ** |m - n|`. `"cell"` is `offsetjax.channels.cell` with
            its defaults, which go with a noise power of 1e-12 W. `"multipath"` writes soundings to
            replay, `(realizations, times, tones, users, antennas)`: `offsetjax.channels.multipath`
            with tones 360 kHz apart, and noise 25 dB down.
        times: Soundings of each drop, 5 ms apart, for `"multipath"`. By default, 16.
        tones: Likewise; by default, 32.
        speed: Of its users, in metres a second; by default, 1.
        drift: How fast its rays turn, in radians for each metre, such as 0.05. By default they
            are fixed, which flatters a predictor.
        unlocked: Whether each of its soundings has a phase and a timing of its own for each user.
        seed: From 0 to `2**32 - 1`.
        precision: `"single"` or `"double"`, which draw different channels.
        overwrite: Whether an existing output may be replaced.

    Raises:
        ValueError: An argument is unusable. The message names the command's flag.
        OSError: The output could not be written.
    """
    output, motion = Path(output), {"speed": speed, "drift": drift, "unlocked": unlocked or None}
    motion = {name: value for name, value in motion.items() if value is not None}
    check_option("--model", model, MODELS)
    check_option("--precision", precision, PRECISIONS)
    check_option("the output's ending", output.suffix.lower(), (".npy", ".h5", ".zarr"))
    sizes = {"realizations": realizations}
    if model == "multipath":
        sizes["times"] = DEFAULT_TIMES if times is None else times
        sizes["tones"] = DEFAULT_TONES if tones is None else tones
    elif motion or (times, tones) != (None, None):
        raise ValueError("--drift, --unlocked, --times, --tones and --speed need --model multipath")
    sizes |= {"users": users, "antennas": antennas}
    shape = tuple(check_count(f"--{name}", size) for name, size in sizes.items())
    if antennas > MAX_ANTENNAS:
        raise ValueError(f"--antennas must be at most {MAX_ANTENNAS}; got {antennas}")
    if math.prod(shape[1:]) > _MOST_ENTRIES:
        raise ValueError(f"a realization may have {_MOST_ENTRIES} entries, but has {shape[1:]}")
    for name, value in motion.items():
        if not 0 <= value < math.inf:  # type: ignore[operator]
            raise ValueError(f"--{name} must be finite and at least 0; got {value}")
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise ValueError(f"--seed must be a whole number from 0 to {2**32 - 1}; got {seed!r}")
    dtype = np.dtype(PRECISIONS[precision])
    _output.check_folder(output)
    _output.check_room(output, math.prod(shape) * dtype.itemsize, "draw fewer")
    origin = {"generator": f"offsetjax {oj.__version__}", "model": model, "seed": int(seed)}
    blocks = _blocks(shape, dtype, model, seed, {"speed": DEFAULT_SPEED} | motion)
    write = _write_store if output.suffix.lower() == ".zarr" else _write_file
    with _output.naming(output):
        write(output, _Drawn(shape, dtype, blocks, origin), overwrite)


class _Drawn(NamedTuple):
    shape: Shape
    dtype: np.dtype
    blocks: Iterator[tuple[int, np.ndarray]]  # in order, each with its first index
    origin: dict[str, Any]

    @property
    def names(self) -> tuple[str, ...]:
        return "batch", *("time", "frequency")[: len(self.shape) - 3], "user", "antenna"

    def fill(self, array: Any) -> None:
        for start, block in self.blocks:
            array[start : start + len(block)] = block


def _write_file(output: Path, drawn: _Drawn, overwrite: bool) -> None:
    _output.check_replaceable(output, overwrite)
    with _output.staged(output, overwrite) as partial:
        if output.suffix.lower() == ".npy":
            header = {"descr": drawn.dtype.str, "fortran_order": False, "shape": drawn.shape}
            with partial.open("wb") as raw:
                np.lib.format.write_array_header_1_0(raw, header)
                raw.writelines(block.data for _, block in drawn.blocks)
            return
        with new_hdf5(partial) as file:
            file.attrs.update(drawn.origin)
            drawn.fill(file.create_dataset("h", drawn.shape, drawn.dtype))
            file["h"].attrs["DIMENSION_LABELS"] = drawn.names


def _write_store(output: Path, drawn: _Drawn, overwrite: bool) -> None:
    import zarr  # slow to import

    _check_store_replaceable(output, overwrite)
    partial, shape = _output.temporary_beside(output.resolve()), drawn.shape
    chunks = (min(shape[0], _block_shape(shape)[0]), *shape[1:])
    try:
        group = zarr.create_group(str(partial), zarr_format=3, attributes=drawn.origin)
        sizes: dict[str, Any] = {"shape": shape, "chunks": chunks, "dtype": drawn.dtype}
        drawn.fill(group.create_array("h", **sizes, dimension_names=drawn.names, compressors=None))
        _check_store_replaceable(output, overwrite)
        _output.replace_folder(partial, output.resolve())
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _check_store_replaceable(output: Path, overwrite: bool) -> None:
    """Replacing a folder removes all that is in it."""
    held = {*os.listdir(output)} - {".DS_Store"} if output.is_dir() else set()
    if output.exists() and held != {"zarr.json", "h"}:
        raise ValueError(f"{output} exists and is not a store of h alone; choose another output")
    if output.exists() and not overwrite:
        raise ValueError(f"{output} exists; add --overwrite to replace it")


def _block_shape(shape: Shape) -> Shape:
    # Drawing a drop's rays takes as much memory as this many soundings of one tone.
    each = max(math.prod(shape[1:-2]), 256 if len(shape) > 3 else 1) * math.prod(shape[-2:])
    return max(1, _BLOCK_ENTRIES // each), *shape[1:]


def _blocks(
    shape: Shape, dtype: np.dtype, model: str, seed: int, motion: dict[str, Any]
) -> Iterator[tuple[int, np.ndarray]]:
    """Each block with its first index. The last is drawn whole and then cut."""
    block = _block_shape(shape)
    for number, start in enumerate(range(0, shape[0], block[0])):
        # The caller's JAX settings must not change what a seed gives.
        with jax.enable_x64(dtype == np.complex128), jax.threefry_partitionable(True):
            key = jax.random.fold_in(jax.random.key(np.uint32(seed), impl="threefry2x32"), number)
            h = _draw(key, block, dtype, model, motion)
        yield start, h[: shape[0] - start]


def _draw(
    key: jax.Array, shape: Shape, dtype: np.dtype, model: str, motion: dict[str, Any]
) -> np.ndarray:
    if model == "multipath":
        paths, noise = jax.random.split(key)
        band, variance = shape[2] * TONE_SPACING, 10 ** (SOUNDING_NOISE_DB / 10)
        true = oj.channels.multipath(paths, shape, **motion, bandwidth=band, dtype=dtype)
        return np.asarray(oj.channels.add_error(noise, true, error_variance=variance))
    if model == "cell":
        return np.asarray(oj.channels.cell(key, shape, dtype=dtype)[0])
    h = np.array(oj.channels.rayleigh(key, shape, dtype=dtype))
    if model == "correlated":
        # This recursion gives the exponential model without its antennas x antennas matrix.
        fresh = math.sqrt(1 - CORRELATION**2)
        for antenna in range(1, shape[-1]):
            h[..., antenna] = CORRELATION * h[..., antenna - 1] + fresh * h[..., antenna]
    return h

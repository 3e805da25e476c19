"""Synthetic channel files of any size, drawn and written one block at a time."""

import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from offsetjax._problem.options import check_option
from offsetjax.datasets._generating.files import WRITERS, Drawn, Shape
from offsetjax.datasets._output import check_folder, naming
from offsetjax.datasets._reading.channels import PRECISIONS
from offsetjax.datasets._reading.limits import MAX_ANTENNAS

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
    output = Path(output)
    shape: Shape = (
        _whole("--realizations", realizations, 1),
        _whole("--users", users, 1),
        _whole("--antennas", antennas, 1),
    )
    if shape[2] > MAX_ANTENNAS:
        raise ValueError(f"--antennas must be at most {MAX_ANTENNAS}; got {antennas}")
    if shape[1] * shape[2] > _MOST_ENTRIES:
        raise ValueError(
            f"--users times --antennas must be at most {_MOST_ENTRIES}; got {users} x {antennas}"
        )
    check_option("--model", model, MODELS)
    motion = {"speed": speed, "drift": drift, "unlocked": unlocked or None}
    motion = {name: value for name, value in motion.items() if value is not None}
    shape = (shape[0], *_soundings(model, times, tones, motion, shape[1] * shape[2]), *shape[1:])
    if (seed := _whole("--seed", seed, 0)) >= 2**32:
        raise ValueError(f"--seed must be below {2**32}; got {seed}")
    check_option("--precision", precision, PRECISIONS)
    write = WRITERS.get(output.suffix.lower())
    if write is None:
        raise ValueError(f"the output's name must end in {', '.join(WRITERS)}; got {output}")
    check_folder(output)
    dtype = np.dtype(PRECISIONS[precision])
    needed, disk = math.prod(shape) * dtype.itemsize, shutil.disk_usage(output.resolve().parent)
    # Some network file systems report no size at all.
    if disk.total and needed > disk.free:
        raise ValueError(
            f"{output} needs {needed / 1e9:.3g} GB, but {disk.free / 1e9:.3g} GB is free"
        )
    origin = {"generator": f"offsetjax {oj.__version__}", "model": model, "seed": seed}
    blocks = _blocks(shape, dtype, model, seed, {"speed": DEFAULT_SPEED} | motion)
    with naming(output):
        write(output, Drawn(shape, dtype, _block_shape(shape), blocks, origin), overwrite)


def _soundings(model: str, times: Any, tones: Any, motion: dict[str, Any], entries: int) -> Shape:
    """The axes that the model adds."""
    if model != "multipath":
        if motion or (times, tones) != (None, None):
            raise ValueError(
                "--drift, --unlocked, --times, --tones and --speed need --model multipath"
            )
        return ()
    for name, value in motion.items():
        if not 0 <= value < math.inf:
            raise ValueError(f"--{name} must be finite and at least 0; got {value}")
    times = _whole("--times", DEFAULT_TIMES if times is None else times, 1)
    tones = _whole("--tones", DEFAULT_TONES if tones is None else tones, 1)
    if times * tones * entries > _MOST_ENTRIES:
        raise ValueError(
            f"a drop may have {_MOST_ENTRIES} entries, but --times, --tones, --users and "
            f"--antennas make {times * tones * entries}"
        )
    return times, tones


def _whole(flag: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{flag} must be a whole number of at least {least}; got {value!r}")
    return int(value)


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
        true = oj.channels.multipath(
            paths, shape, **motion, bandwidth=shape[2] * TONE_SPACING, dtype=dtype
        )
        return np.asarray(
            oj.channels.add_error(noise, true, error_variance=10 ** (SOUNDING_NOISE_DB / 10))
        )
    if model == "cell":
        return np.asarray(oj.channels.cell(key, shape, dtype=dtype)[0])
    h = np.array(oj.channels.rayleigh(key, shape, dtype=dtype))
    if model == "correlated":
        # This recursion gives the exponential model without its antennas x antennas matrix.
        fresh = math.sqrt(1 - CORRELATION**2)
        for antenna in range(1, shape[-1]):
            h[..., antenna] = CORRELATION * h[..., antenna - 1] + fresh * h[..., antenna]
    return h

"""The GPU's kernel between XLA's two passes over the antennas, as JAX functions of a flat batch."""

import ctypes
import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from offsetjax._kernels.algebra import antennas
from offsetjax._native import calls, library
from offsetjax._native.cuda import loading
from offsetjax._native.cuda.compiling import Variant
from offsetjax._native.interface import Arguments, Options
from offsetjax._problem.flat import Problem
from offsetjax._result import Precoder

WARP = 32
# A thread takes several realizations where the batch is longer than these allow.
MOST_THREADS, MOST_ARENA_BYTES = 2**16, 2**29


def takes(kernel: str, options: Options, problem: Problem) -> bool:
    """For a job that the CPU's kernel covers. If it is one for the GPU's too, that is loaded."""
    in_span = problem.error.is_white and problem.antenna_power is None
    variant = Variant(problem.h.dtype == np.complex128, options.goal, options.exact)
    return in_span and calls.fits_in_lanes(problem) and loading.is_ready(kernel, variant)


def precode(kernel: str, options: Options, problem: Problem) -> Precoder:
    given = calls.arguments(problem)._replace(gram=antennas.packed_gram(problem.h))
    wanted = ["coefficients", *calls.design_results(options)]
    result = calls.as_precoder(_job(kernel, options, given, wanted), wanted)
    return dataclasses.replace(result, w=antennas.adjoint_times(problem.h, result.w))


def judge(kernel: str, options: Options, problem: Problem) -> Array:
    assert problem.beams is not None
    h, w = problem.h, problem.beams
    # An infinite one makes the kernel give up on the realization.
    largest = jnp.where(jnp.isfinite(w), jnp.maximum(abs(w.real), abs(w.imag)), jnp.inf).max(
        (1, 2)
    )[:, None]
    columns = w.mT * jnp.where(largest > 0, 1 / largest, 0)[:, :, None]
    given = calls.arguments(problem)._replace(
        gram=antennas.inner(columns.conj(), columns),
        gains=antennas.inner(h, jnp.broadcast_to(columns, h.shape)),
        strength=antennas.abs2(h).sum(-1),
        largest_entry=largest,
    )
    return _job(kernel, options, given, [calls.judged_result(options)])[0]


def arena_shape(options: Options, h: Array) -> tuple[int, int]:
    """A row of bytes for each warp."""
    size, users, _ = h.shape
    numbers = (ctypes.c_int32 * len(options))(*options)
    each = library.launcher().offsetjax_warp_bytes(int(h.dtype == np.complex128), numbers, users)
    return min(-(-size // WARP), MOST_THREADS // WARP, MOST_ARENA_BYTES // each), each


def _job(kernel: str, options: Options, given: Arguments, wanted: list[str]) -> list[Array]:
    arena = arena_shape(options, given.h), np.uint8
    given = given._replace(h=given.h[:, :, :0], beams=np.zeros((0, 0, 0), given.h.dtype))
    return calls.job(kernel, library.THREADS, options, given, wanted, arena)

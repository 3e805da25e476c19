"""Learning the error of a batch of drops, in tiles and on each device."""

import functools
import math
import threading
from typing import Any, NamedTuple

import jax
from jax import Array

from offsetjax._engine.transforms import batching, sharding
from offsetjax._kernels.learning import learn_one
from offsetjax._result import LearntError

_MOST_ANTENNAS_FOR_ONE_THREAD = 512
# The limit is the process's, and only the thread that set it can lift it, so calls take turns.
_BLAS_LIMIT = threading.Lock()


class Samples(NamedTuple):
    """`(..., samples * K, Nt)`, so that the batch axes are where a channel has them."""

    h: Array
    outcomes: Array


def learn(samples: Samples, *, users: int, rank: int) -> LearntError:
    """OpenBLAS's threads spin at each step of a small eigendecomposition, which beside another
    process takes a hundred times longer. A call that runs at once is therefore given one thread."""
    traced = any(isinstance(x, jax.core.Tracer) for x in samples)
    if traced or samples.h.shape[-1] > _MOST_ANTENNAS_FOR_ONE_THREAD:
        return _learn(samples, users=users, rank=rank)
    with _BLAS_LIMIT, _blas().limit(limits=1, user_api="blas"):
        return jax.block_until_ready(_learn(samples, users=users, rank=rank))


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 (this loads the LAPACK that JAX calls)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@sharding.compiled
def _learn(samples: Samples, *, users: int, rank: int) -> LearntError:
    *batch, rows, antennas = samples.h.shape
    each_user = jax.vmap(functools.partial(learn_one, rank=rank), in_axes=1)
    flat = [x.reshape(math.prod(batch), rows // users, users, antennas) for x in samples]
    held = 8 * max(rows, users * min(2 * rows // users, antennas)) * antennas
    learnt = batching.WHOLE.map(lambda tile: jax.vmap(each_user)(*tile), flat, 1, held)
    return LearntError(*(x.reshape((*batch, *x.shape[1:])) for x in learnt))

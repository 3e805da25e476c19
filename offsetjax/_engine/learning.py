"""Learning the error of a batch of drops, in tiles and on each device."""

import functools
import math
from typing import NamedTuple

import jax
from jax import Array

from offsetjax._engine import batching, sharding
from offsetjax._kernels.learning import learn_one
from offsetjax._result import LearntError


class Samples(NamedTuple):
    """`(..., samples * K, Nt)`, so that the batch axes are where a channel has them."""

    h: Array
    outcomes: Array


@sharding.compiled
def learn(samples: Samples, *, users: int, rank: int) -> LearntError:
    *batch, rows, antennas = samples.h.shape
    each_user = jax.vmap(functools.partial(learn_one, rank=rank), in_axes=1)
    flat = [x.reshape(math.prod(batch), rows // users, users, antennas) for x in samples]
    held = 8 * max(rows, users * min(2 * rows // users, antennas)) * antennas
    learnt = batching.WHOLE.map(lambda tile: jax.vmap(each_user)(*tile), flat, 1, held)
    return LearntError(*(x.reshape((*batch, *x.shape[1:])) for x in learnt))

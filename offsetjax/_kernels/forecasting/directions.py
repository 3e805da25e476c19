"""The strongest directions of a user's error, followed by one step of orthogonal iteration.

    Q <- orthonormal(Q diag(variances) + R R^H Q)

Q is the `basis`, `(Nt, L)`, and R the new residuals, `(Nt, tone)`.
Nothing of size Nt x Nt is formed.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from offsetjax._kernels.algebra import linalg
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.linalg import safe_rsqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.forecasting.arithmetic import NEGLIGIBLE

# Of the largest column. It keeps the columns independent, even in single precision.
_SHIFT = 3e-3
_LEAST_PIVOT = 1e-7


def start(antennas: int, count: int, dtype: jnp.dtype) -> Array:
    """`(Nt, count)` chirps: none is orthogonal to any single antenna or plane wave."""
    n = np.arange(antennas)[:, None]
    turns = n * (np.arange(count) / antennas + n * (math.sqrt(5) - 1) / 2)
    return jnp.asarray(np.exp(2j * math.pi * turns) / math.sqrt(antennas), dtype)


def components(basis: Array, x: Array) -> Array:
    return einsum("nl,nf->lf", basis.conj(), x)


def follow(basis: Array, variances: Array, residuals: Array, along: Array) -> Array:
    """`along` is Q^H R, times the residuals' weight."""
    if not basis.size:
        return basis
    image = basis * variances + einsum("nf,lf->nl", residuals, along.conj())
    image *= safe_rsqrt(jnp.maximum(abs2(image).sum(0).max(), NEGLIGIBLE**1.5))
    return _orthonormal(_orthonormal(image + _SHIFT * basis))


def _orthonormal(columns: Array) -> Array:
    """By Cholesky's factor of their Gram matrix. A second pass removes the first's rounding."""
    columns = linalg.unit_length(columns)
    gram = Split.of(components(columns, columns)[..., None])
    return einsum("nl,lm->nm", columns, linalg.cholesky(gram, _LEAST_PIVOT)[1].joined()[..., 0])

"""The steps that touch the antenna axis. Here the batch is the first axis."""

import functools
import operator

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.form import current_algebra
from offsetjax._kernels.algebra.split import Split

# On NVIDIA GPUs the default is TF32, and a precision context does not reach derivative rules.
einsum = functools.partial(jnp.einsum, precision=lax.Precision.HIGHEST)

_BLOCK = 64


def inner(left: Array, right: Array) -> Array:
    """left @ right^T, summed in blocks.

    In one long sum of like terms, as a line-of-sight channel gives, the rounding errors share a
    sign and outgrow the bound that `OK` rests on.
    """
    antennas = left.shape[-1]
    if antennas <= _BLOCK:
        return einsum("...kn,...jn->...kj", left, right)

    def blocks(rows: Array) -> Array:
        rows = jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, -antennas % _BLOCK)])
        return rows.reshape(*rows.shape[:-1], -(-antennas // _BLOCK), _BLOCK).swapaxes(-2, -3)

    return inner(blocks(left), blocks(right)).sum(-3)


def packed_gram(rows: Array) -> Array:
    """Re G + Im G for G = rows rows^H, in half the products of a complex multiplication.

    The real part is symmetric and the imaginary part antisymmetric, so the sum holds both. On a GPU
    the passes cost more than the products, and it is G itself.
    """
    if current_algebra().batched:
        return _gram_by_columns(rows)
    re, im = rows.real, rows.imag
    return inner(re + im, re) + inner(im - re, im)


def _gram_by_columns(rows: Array) -> Array:
    """With the antennas ahead of the users, their blocks need no copy of their own."""
    size, users, antennas = rows.shape
    block, count = min(antennas, _BLOCK), -(-antennas // _BLOCK)
    left, right = (
        jnp.pad(x, [(0, 0), (0, -antennas % block), (0, 0)]).reshape(size, count, block, users)
        for x in (_finite_adjoint(rows), rows.mT)
    )
    return einsum("bcnj,bcnk->bcjk", left, right).sum(1).mT


def _finite_adjoint(h: Array) -> Array:
    """One copy serves both passes over the antennas."""
    return jnp.where(jnp.isfinite(h), h, 0).conj().mT


def unpacked(packed: Array) -> Split:
    """G, from `packed_gram` with the batch moved last."""
    if jnp.iscomplexobj(packed):
        return Split.of(packed)
    return Split(packed + packed.swapaxes(0, 1), packed - packed.swapaxes(0, 1)) * 0.5


def expand(h: Array, served: Array, coefficients: Array) -> Array:
    """H^H X over the served users; the rows of the others may hold NaN."""
    if current_algebra().batched:
        return adjoint_times(h, coefficients * served[:, :, None])
    return einsum("bkn,bkj->bnj", jnp.where(served[:, :, None], h, 0).conj(), coefficients)


def adjoint_times(h: Array, coefficients: Array) -> Array:
    """H^H X, in which an entry of H that is not finite counts as zero."""
    return einsum("bnk,bkj->bnj", _finite_adjoint(h), coefficients)


def expand_fused(h: Array, served: Array, coefficients: Array) -> Array:
    """H^H X as one elementwise pass, which on the CPU beats a product that must copy conj(h)."""
    users = h.shape[1]
    if users > 16:
        return expand(h, served, coefficients)
    rows = (jnp.where(served[:, k, None], h[:, k], 0).conj() for k in range(users))
    terms = (row[:, :, None] * coefficients[:, k, None] for k, row in enumerate(rows))
    return functools.reduce(operator.add, terms)


def abs2(z: Array) -> Array:
    """|z|^2, with a derivative at zero."""
    return z.real**2 + z.imag**2

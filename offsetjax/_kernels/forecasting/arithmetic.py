"""Small operations whose values and derivatives stay finite where a user or a tone is empty."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.linalg import safe_rsqrt

# Soundings are scaled to a power near 1, so anything below this is nothing.
NEGLIGIBLE = 1e-16
# Counts stop here, so that they never overflow.
MOST_COUNT = 2**16
# The steps since something that has not happened, or too long ago to matter.
NEVER = 256

_Tree = TypeVar("_Tree")


def ratio(above: Array | float, below: Array, otherwise: Array | float = 0.0) -> Array:
    known = below > NEGLIGIBLE
    return jnp.where(known, above / jnp.where(known, below, 1), otherwise)


def phasor(z: Array) -> Array:
    """z / |z|, and 1 at zero."""
    known = abs2(z) > NEGLIGIBLE
    return jnp.where(known, z * safe_rsqrt(jnp.where(known, abs2(z), 0)), 1)


def overlap(left: Array, right: Array) -> Array:
    """left^H right on each tone."""
    return (left.conj() * right).sum(0)


def energy(x: Array) -> Array:
    """|x|^2 on each tone."""
    return abs2(x).sum(0)


def mean_over(chosen: Array, values: Array) -> Array:
    """Along the last axis."""
    count = jnp.maximum(chosen.sum(), 1).astype(values.real.dtype)
    return jnp.where(chosen, values, 0).sum(-1) / count


def within_one(x: Array) -> tuple[Array, Array]:
    """Over its largest real or imaginary part, so that no square overflows; and that part."""
    peak = lax.stop_gradient(jnp.maximum(abs(x.real), abs(x.imag)).max())
    return x * (1 / jnp.where(peak > 0, peak, 1)), peak


def pushed(newest: Array, queue: Array) -> Array:
    """A queue has its newest entry first."""
    return jnp.concatenate([newest[None], queue[:-1]])


def older(steps: Array) -> Array:
    """By one step."""
    return jnp.minimum(steps + 1, NEVER)


def choose(condition: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    picked: _Tree = jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
    return picked

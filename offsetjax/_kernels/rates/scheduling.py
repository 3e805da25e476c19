"""Whom to leave out for a larger weighted sum of rates. The budget is 1."""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.linalg import diagonal, diagonal_matrix, identity
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.power.moments import Beams
from offsetjax._kernels.rates.approximate import Reception, reception
from offsetjax._kernels.scene import Scene

# Of an equal share of the power.
_NEGLIGIBLE = 0.01


def shortlist_size(antennas: int) -> int:
    return antennas + max(antennas // 4, 1)


def only(best: Array, among: Array) -> Array:
    """The mask of the user with the largest value."""
    return among & (jnp.arange(len(best))[:, None] == jnp.where(among, best, -jnp.inf).argmax(0))


def shortlist(scene: Scene, weights: Array) -> Array:
    """A few more users than antennas, each the best once those before it are nulled.

    Started from many more, the powers would settle on whoever happened to be ahead.
    """
    size = shortlist_size(scene.antennas)
    if len(weights) <= size:
        return scene.active
    scene, weights = lax.stop_gradient((scene, weights))
    floor = jnp.maximum((scene.noise + scene.variance) * scene.antennas, 32 * scene.roundoff)

    def add(_: Array, state: tuple[Split, Array]) -> tuple[Split, Array]:
        rest, chosen = state
        gain = jnp.maximum(diagonal(rest.re), 0)
        new = only(weights * jnp.log1p(gain / floor), scene.active & ~chosen)
        column = rest.where(new).sum(1)
        pivot = jnp.where(new, gain + floor, 0).sum(0) + ~new.any(0)
        return rest - column[:, None] * column.conj() * (1 / pivot), chosen | new

    return lax.fori_loop(0, size, add, (scene.gram, scene.active & False))[1]


def lone_sinr(scene: Scene, power: Array) -> Array:
    """What each user would be assured with all this power and nobody else."""
    ones = jnp.ones_like(scene.noise)
    gains = Split.of(diagonal_matrix(ones))
    alone = Beams(gains, gains, diagonal_matrix(scene.variance), None)
    return reception(alone, ones * power, scene.noise, scene.offset).sinr


def kept(
    scene: Scene, weights: Array, beams: Beams, power: Array, received: Reception, inverse: Split
) -> Array:
    """Drop all users with negligible power or, if none, the one whose removal raises the sum most.

    Without user j, user k's SINR is predicted to be

        (sinr_k + overlap_kj) / (1 - overlap_kj) * relief_kj

    The overlap |B_kj|^2 / (B_kk B_jj) comes from downdating B, the regularized Gram matrix's
    `inverse`. The relief comes from sharing out j's power, and from the end of its leakage.
    """
    others, share = ~identity(len(power)), power / power.sum(0)
    sizes = diagonal(inverse.re)
    overlap = jnp.minimum(inverse.abs2() / sizes / sizes[:, None], 1 - 1e-6)
    leaks = jnp.where(others, received.inflation[:, None] * beams.leak * power, 0)
    noise, leaked = scene.noise[:, None], leaks.sum(1, keepdims=True)
    relief = (noise + leaked) / (noise * jnp.maximum(1 - share, 1e-6) + abs(leaked - leaks))
    predicted = (received.sinr[:, None] + overlap) / (1 - overlap) * relief
    predicted = jnp.minimum(predicted, lone_sinr(scene, power.sum(0))[:, None])
    without = jnp.where(others, weights[:, None] * jnp.log1p(predicted), 0).sum(0)
    gains = scene.active & (without > (weights * jnp.log1p(received.sinr)).sum(0))
    negligible = scene.active & (share * scene.active.sum(0) < _NEGLIGIBLE)
    return scene.active & ~jnp.where(negligible.any(0), negligible, only(without, gains))

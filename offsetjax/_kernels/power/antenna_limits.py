"""Limits on groups of antennas, and the prices that make beams respect them.

A group's price is its multiplier: what a unit of power costs there. Prices are `(groups, batch)`.
Each step is

    price_g <- price_g sqrt(sent_g / limit_g)

scaled to a geometric mean of 1, weighted by the power sent, and kept above the total power's price.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.linalg import matvec, safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.scene import Scene

# Of a typical price. With nearly as many users as antennas, some antennas never fill.
_LEAST_PRICE = 0.01
_FLOOR_STEPS = 6
SETTLED = 0.005  # the relative change below which prices have converged


def fractions(scene: Scene, beams: Split) -> Array:
    """`(groups, K, batch)` each group's share of the power of the beams `(Nt, K, batch)`."""
    assert scene.antenna_limits is not None
    power = jnp.where(scene.active, beams.abs2(), 0)
    return power.reshape(len(scene.antenna_limits), -1, *power.shape[1:]).sum(1)


def limited(scene: Scene, parts: Array, budget: Array) -> Scene:
    """The scene in which spending `budget` also keeps every limit, for beams of these `parts`."""
    return dataclasses.replace(scene, usage=parts * _tightness(scene, budget)[:, None])


def on_antennas(scene: Scene, prices: Array) -> Array:
    """`(batch, Nt)`."""
    return jnp.repeat(prices, scene.antennas // len(prices), 0).T


def repriced(scene: Scene, prices: Array, parts: Array, power: Array, budget: Array) -> Array:
    return next_prices(prices, matvec(parts, power), _tightness(scene, budget))


def next_prices(prices: Array, sent: Array, tightness: Array) -> Array:
    """A group's power falls about as its price squared, so this step would fill all alike."""
    filled = sent * tightness
    wanted = prices * safe_sqrt(filled / _positive(filled.max(0)))
    size = jnp.exp((sent * jnp.log(_positive(wanted))).sum(0) / _positive(sent.sum(0)))
    wanted = wanted / size
    prices = jnp.maximum(wanted, jnp.maximum(_total_price(wanted, tightness), _LEAST_PRICE))
    return prices / jnp.exp((sent * jnp.log(prices)).sum(0) / _positive(sent.sum(0)))


def _tightness(scene: Scene, budget: Array) -> Array:
    """The budget over each limit, but at least 1. It is 0 for a group that is off."""
    limits = scene.antenna_limits
    assert limits is not None
    return jnp.where(limits > 0, budget / jnp.minimum(_positive(limits), budget), 0)


def _total_price(wanted: Array, tightness: Array) -> Array:
    """The multiplier of the total power: the floor under the prices that leaves enough groups
    short of their limits for the sum to fit. Newton's method in 1 / floor^2 rises to it."""
    room = jnp.where(tightness > 0, 1 / _positive(tightness), 0)

    def step(floor: Array, _: None) -> tuple[Array, None]:
        short = wanted < floor
        left = 1 - jnp.where(short, 0, room).sum(0)
        return safe_sqrt(jnp.where(short, room * wanted**2, 0).sum(0) / _positive(left)), None

    floor = lax.scan(step, 2 * wanted.max(0), length=_FLOOR_STEPS)[0]
    return jnp.where(room.sum(0) > 1 + 1e-4, floor, 0)


def _positive(x: Array) -> Array:
    return jnp.where(x > 0, x, 1)

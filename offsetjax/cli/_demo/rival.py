"""What base stations do today: group users by correlation, send RZF, and back off the MCS."""

import jax
import jax.numpy as jnp
from jax import Array, lax

import offsetjax as oj

MOST_CORRELATION = 0.7


@jax.jit
def rzf_plan(
    h: Array, budget: float, weights: Array, back_off_db: Array, most_users: int
) -> oj.BandPlan:
    """Equal powers, and the fastest MCS that `h` would carry after the back-off, or the slowest."""
    served = jax.vmap(_group, (0, None, 0, None))(h, budget, weights, most_users)
    count = jnp.maximum(served.sum(-1, keepdims=True), 1).astype(weights.dtype)
    power = jnp.where(served, budget / count, 0)
    w = oj.directions.rzf(jnp.where(served[:, None, :, None], h, 0), count[:, None] / budget)
    w *= jnp.sqrt(power).astype(w.dtype)[:, None, None]

    rate, threshold_db, beta = (jnp.asarray(x, power.dtype) for x in oj.McsTable.nr().columns())
    ratios = oj.sinr(h, w, noise_power=1)[..., None] / beta.reshape(1, 1, 1, -1)
    effective = -beta[None, None] * jax.nn.logsumexp(-ratios, 1, 1 / h.shape[1])
    reached = effective >= 10 ** ((threshold_db[None, None] + back_off_db[..., None]) / 10)
    mcs = jnp.where(reached, jnp.arange(len(rate))[None, None], 0).max(-1)
    status = jnp.zeros(len(h), jnp.int32)
    return oj.BandPlan(w, served, power, mcs, rate[mcs], status, threshold_db[mcs], beta[mcs])


def _group(h: Array, budget: float, weights: Array, most_users: int) -> Array:
    """As NVIDIA's Aerial does: by priority, each user who is unlike all that were taken before."""
    lengths = jnp.sqrt((abs(h) ** 2).sum(-1))
    overlaps = abs(h @ h.conj().mT) / (lengths[:, :, None] * lengths[:, None] + 1e-20)
    alike = overlaps.mean(0) >= MOST_CORRELATION
    priority = weights * jnp.log1p(budget * lengths**2).mean(0)

    def consider(group: Array, user: Array) -> tuple[Array, None]:
        fits = ~(alike[user] & group).any() & (group.sum() < most_users) & (priority[user] > 0)
        return group.at[user].set(fits), None

    return lax.scan(consider, jnp.zeros(len(weights), bool), jnp.argsort(-priority))[0]

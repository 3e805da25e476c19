"""What base stations do today, after NVIDIA's Aerial: group handsets by correlation, send
regularized zero-forcing (RZF) with equal powers, and back off the MCS.

Each group of tones is served from its centre, and the correlation is tested at the band's centre. A
handset that shares its tones gets at most 2 layers. Several groups may each have a sub-band.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

import offsetjax as oj
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.band import receivers, transport
from offsetjax._problem.band import Frame

_MOST_CORRELATION, _MOST_SHARING_RANK = 0.7, 2
_LEAST_LAYER = 0.1  # of the power gain of its handset's strongest


@functools.partial(jax.jit, static_argnames=("frame", "parts"))
@standard_promotion
def rzf_plan(
    h: Array, weights: Array, back_off_db: Array, budget: float, frame: Frame, parts: int
) -> oj.BandPlan:
    """For a batch of cells, with an axis for each one's `parts` sub-bands."""

    def in_cell(h: Array, weights: Array, back_off_db: Array) -> oj.BandPlan:
        h = h.reshape(parts, -1, *h.shape[1:])
        centres = h[:, frame.tone_group // 2 :: frame.tone_group]
        by_handset = centres.reshape(*centres.shape[:2], len(weights), -1, h.shape[-1])
        rows = oj.layers(by_handset, frame.receive_antennas).rows
        middle = rows.reshape(-1, *rows.shape[2:])[parts * rows.shape[1] // 2]
        chosen = _groups(middle, weights, budget, frame.most_layers, parts)
        each = functools.partial(_sub_band, back_off_db=back_off_db, budget=budget, frame=frame)
        return jax.vmap(each)(h, rows, chosen)

    return jax.vmap(in_cell)(h, weights, back_off_db)


def _groups(rows: Array, weights: Array, budget: float, most_layers: int, parts: int) -> Array:
    """`(part, K)`: by priority, each layer that is unlike all that were taken before."""
    receive, index = len(rows) // len(weights), jnp.arange(len(rows))
    owner, order = jnp.divmod(index, receive)
    gains = (abs(rows) ** 2).sum(-1)
    alike = abs(rows @ rows.conj().T) ** 2 >= _MOST_CORRELATION**2 * jnp.outer(gains, gains)
    useful = gains > _LEAST_LAYER * gains[owner * receive]
    priority = weights[owner] * jnp.log1p(budget * gains[owner * receive])

    def group(waiting: Array, _: None) -> tuple[Array, Array]:
        def consider(taken: Array, k: Array) -> tuple[Array, None]:
            follows = (order[k] == 0) | (taken[k - 1] & (order[k] < _MOST_SHARING_RANK))
            fits = follows & ~(alike[k] & taken).any() & (taken.sum() < most_layers)
            return taken.at[k].set(waiting[k] & fits), None

        taken = lax.scan(consider, jnp.zeros_like(waiting), jnp.argsort(-priority))[0]
        served = taken[owner * receive]
        return waiting & ~served, jnp.where(served.sum() == receive, served & useful, taken)

    return lax.scan(group, useful, length=parts)[1]


def _sub_band(
    h: Array, rows: Array, chosen: Array, back_off_db: Array, budget: float, frame: Frame
) -> oj.BandPlan:
    """With the fastest MCS that `h` would carry after the back-off, or else the slowest."""
    used, count = chosen.reshape(len(back_off_db), -1), jnp.maximum(chosen.sum(), 1)
    layers, group = used.sum(1), jnp.arange(len(h)) // frame.tone_group
    w = oj.directions.rzf(jnp.where(chosen[:, None], rows, 0), count / budget)
    w *= jnp.sqrt(budget / count)

    efficiency, threshold_db, beta = map(jnp.asarray, oj.McsTable.nr().columns())
    sinr = receivers.layer_sinr(h, w[group], jnp.ones(h.shape[:2]), len(used))
    terms = jnp.exp(-jnp.minimum(sinr[..., None] / beta, 80))
    effective = -beta * jnp.log(terms.mean((0, 2), where=used[..., None]))
    reached = effective >= 10 ** ((threshold_db + back_off_db[:, None]) / 10)
    mcs = jnp.where(reached, jnp.arange(len(beta)), 0).max(-1)
    assert frame.subcarriers is not None
    elements = layers * frame.subcarriers * frame.symbols
    return oj.BandPlan(
        w,
        layers > 0,
        layers * budget / count,
        mcs,
        layers * efficiency[mcs],
        jnp.int32(oj.Status.OK),
        threshold_db[mcs],
        beta[mcs],
        layers,
        group=group,
        code_blocks=transport.sizes(elements, efficiency[mcs])[1],
        symbols=jnp.int32(frame.symbols),
    )

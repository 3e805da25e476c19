"""From a band to its ranks, beams, powers and MCS."""

from typing import NamedTuple

import numpy as np

from offsetjax._problem import band_constants as constants
from offsetjax._problem.band import Frame
from offsetjax.reference._band import powers, selection
from offsetjax.reference._band.beams import group_beams
from offsetjax.reference._band.blocks import Block
from offsetjax.reference._band.links import Links, links
from offsetjax.reference._band.scene import Band, Group, Groups, Mcs
from offsetjax.reference._directions.levelled import next_prices


class Plan(NamedTuple):
    beams: np.ndarray  # (group, Nt, S), power included
    ranks: np.ndarray  # (U,) of which `beams` has the layers in turn
    mcs: np.ndarray  # (U,), and -1 if unserved


def plan(band: Band, tones: Groups, groups: Groups, mcs: Mcs, frame: Frame) -> Plan:
    """`tones` has each tone as a group of its own."""
    ranks = selection.choose(band, tones.sampled().tones, mcs, frame.most_layers)
    owner, few = np.arange(len(ranks)).repeat(ranks), groups.sampled()
    power, multipliers = band.weights * ranks, band.weights * ranks / band.leakage(few.tones)
    power, multipliers = power / power.sum(), multipliers / multipliers.sum()
    shares = np.ones(1) if band.limits is None else band.limits * len(band.limits)
    prices = np.where(shares > 0, np.minimum(shares, 1), 1) ** -0.5

    rounds = [(few, constants.PASSES, [constants.POWER_STEPS])] * constants.ROUNDS
    if band.limits is not None:
        rounds = [(groups, frame.last_passes, rounds[0][2])] * constants.LIMITED_ROUNDS
    rounds.append((groups, frame.last_passes, [1] * constants.LAST_LOADINGS))
    for part, passes, loadings in rounds:
        metric = np.diag(prices.repeat(band.h.shape[-1] // len(prices)))
        metric = metric + np.tensordot(multipliers, band.mean_covariances(few.tones), 1)
        beams = [
            group_beams(band.h[_anchors(group, frame)], owner, metric, power, multipliers, passes)
            for group in part.every
        ]
        sent = np.average(np.abs(beams) ** 2, 0, [len(group.tones) for group in part.every])
        loads = sent.reshape(len(prices), -1, len(owner)).sum(1) @ np.eye(len(ranks))[owner]
        found = {
            u: links(band, part, beams, owner, power, u) for u in np.flatnonzero(power).tolist()
        }
        for steps in loadings:
            gains, coupling = _linearised(band, mcs, found, owner, power, part is groups)
            model = _model(band, mcs, ranks, gains, coupling, loads, prices)
            power, multipliers = powers.load(mcs, model, power, multipliers, steps)
        if band.limits is not None:
            prices = next_prices(prices, loads @ power, np.minimum(band.limits, 1))

    power, index = power * (1 - 1e-10), np.full(len(power), -1)
    for u in np.flatnonzero(power).tolist():
        block = Block(band, mcs, found[u], owner, power, u)
        assured = np.array([block.assured(each, True) for each in range(len(mcs.beta))])
        if (reached := (assured >= mcs.threshold) & mcs.allowed(band.most_rate[u], ranks[u])).any():
            index[u] = np.argmax(mcs.efficiency * reached)
    return Plan(beams * np.sqrt(power * (index >= 0))[owner], ranks, index)


def _anchors(group: Group, frame: Frame) -> list[int]:
    """From end to end."""
    last, gaps = len(group.tones) - 1, max(frame.anchors - 1, 1)
    return [group.tones[(2 * each * last + gaps) // (2 * gaps)] for each in range(frame.anchors)]


def _linearised(
    band: Band, mcs: Mcs, found: dict[int, Links], owner: np.ndarray, power: np.ndarray, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean coupling, and gains that give the assured effective SINR at the present powers."""
    gains, coupling = np.ones(len(power)), np.zeros((len(power), len(power)))
    for u in np.flatnonzero(power).tolist():
        block = Block(band, mcs, found[u], owner, power, u)
        coupling[u] = (found[u].gains + found[u].leaks)[block.inside].mean((0, 1))
        coupling[u, u] = 0
        gains[u] = block.assured(block.usual, whole) * (1 + coupling[u] @ power) / power[u]
    return np.maximum(gains, constants.LEAST_GAIN * mcs.threshold[0]), coupling


def _model(
    band: Band,
    mcs: Mcs,
    ranks: np.ndarray,
    gains: np.ndarray,
    coupling: np.ndarray,
    loads: np.ndarray,
    prices: np.ndarray,
) -> powers.Model:
    usage = loads.sum(0, keepdims=True)
    if band.limits is not None:
        on = band.limits > 0
        usage = np.vstack([usage, loads[on] / np.minimum(band.limits[on], 1)[:, None]])
    top = [mcs.threshold[mcs.allowed(*x)].max() for x in zip(band.most_rate, ranks, strict=True)]
    costs = np.maximum(prices @ loads, constants.LEAST_GAIN)
    return powers.Model(band.weights * ranks, np.array(top), gains, coupling, costs, usage)

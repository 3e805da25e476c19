"""The engine's rounds for the largest weighted sum of rates. The budget is 1."""

import numpy as np

from offsetjax.reference._directions.error_aware import metric
from offsetjax.reference._directions.levelled import reprice
from offsetjax.reference._rates.approximate import Reception, error_size, quantile, receive
from offsetjax.reference._scene import Problem, unit_rows

_ROUNDS, _FILLINGS, _TOLERANCE, _NEGLIGIBLE = 12, 2, 1e-3, 0.01


def largest_sum(everyone: Problem, all_weights: np.ndarray) -> np.ndarray:
    """The beamformers, with a zero column for each user left out."""
    count, antennas = everyone.h.shape
    most = antennas + max(antennas // 4, 1)
    users = _shortlist(everyone, all_weights, most)
    power = all_weights[users] / all_weights[users].sum()
    multipliers = power / (everyone.noise + error_size(everyone))[users]
    multipliers /= multipliers @ everyone.noise[users]
    prices = np.ones(1 if everyone.limits is None else len(everyone.limits))
    best, best_rate, last_rate = np.zeros((antennas, count), complex), -1.0, -1.0

    for _ in range(_ROUNDS + min(count, most)):
        problem, weights = everyone.among(users), all_weights[users]
        on_antennas = np.repeat(prices, antennas // len(prices))
        u, inverse = _point(problem, multipliers, on_antennas)
        power, reception, multipliers = _fill(problem, weights, u, power, on_antennas @ abs(u) ** 2)
        rate = weights @ np.log1p(reception.sinr)
        if rate > best_rate:
            best[:], best_rate = 0, rate
            best[:, users] = u * np.sqrt(power)
        if problem.limits is not None:
            prices = reprice(problem, prices, u, power, 1)

        kept = _kept(problem, weights, power, reception, inverse)
        settled, last_rate = kept.all() and abs(rate - last_rate) <= _TOLERANCE * rate, rate
        lone = all_weights * np.log1p(_lone_sinr(everyone, power.sum()))
        users, power, multipliers = users[kept], power[kept], multipliers[kept]
        if settled:
            if lone.max() <= (1 + _TOLERANCE) * best_rate or users.tolist() == [lone.argmax()]:
                break
            users = np.array([lone.argmax()])
            power, multipliers = np.ones(1), 1 / everyone.noise[users]
    return best


def _shortlist(problem: Problem, weights: np.ndarray, most: int) -> np.ndarray:
    """Each user in turn who would have the best rate with those before it nulled."""
    h, chosen = problem.h, list[int]()
    floor = (problem.noise + error_size(problem)) * h.shape[1]
    while len(chosen) < min(most, len(h)):
        covariance = np.eye(h.shape[1]) + h[chosen].conj().T / floor[chosen] @ h[chosen]
        gain = np.sum(h.T * np.linalg.solve(covariance, h.conj().T), axis=0).real
        rates = weights * np.log1p(gain / floor)
        rates[chosen] = -np.inf
        chosen.append(int(rates.argmax()))
    return np.sort(chosen)


def _point(
    problem: Problem, multipliers: np.ndarray, prices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    basis = np.linalg.solve(metric(problem, multipliers, prices), problem.h.conj().T)
    inverse = np.linalg.inv(problem.h @ basis + np.diag(1 / np.maximum(multipliers, 1e-12)))
    return unit_rows((basis @ inverse).T)[0].T, inverse


def _fill(
    problem: Problem, weights: np.ndarray, u: np.ndarray, power: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, Reception, np.ndarray]:
    """Water-filling against the price of the budget and of interference; and the multipliers."""
    cross = not problem.isotropic or problem.limits is not None
    for filling in range(_FILLINGS + 1):
        power = power / (problem.usage(u, 1) @ power).max()
        reception = receive(problem, u, power, cross)
        loss = (
            weights
            * reception.sinr
            / (1 + reception.sinr)
            / (reception.crosstalk @ power + problem.noise)
        )
        level = loss @ problem.noise / (costs @ power)
        if filling < _FILLINGS:
            filled = weights / (level * costs + loss @ reception.crosstalk) - power / reception.sinr
            power = np.clip(filled, power / 4, power * 4)
    return power, reception, loss * reception.inflation / level


def _lone_sinr(problem: Problem, power: float) -> np.ndarray:
    size = error_size(problem)
    ratio = quantile(size / (1 + size), 0 * size, problem.offset)[0]
    return np.asarray(ratio * (1 + size) * power / problem.noise)


def _kept(
    problem: Problem,
    weights: np.ndarray,
    power: np.ndarray,
    reception: Reception,
    inverse: np.ndarray,
) -> np.ndarray:
    share, everyone = power / power.sum(), np.arange(len(power))
    if (negligible := share * len(power) < _NEGLIGIBLE).any():
        return np.asarray(~negligible)
    sizes, leaked = np.diagonal(inverse).real, reception.leak @ power
    lone, without = _lone_sinr(problem, power.sum()), []
    for user in everyone:
        overlap = np.minimum(abs(inverse[:, user]) ** 2 / sizes / sizes[user], 1 - 1e-6)
        left = (
            problem.noise * max(1 - share[user], 1e-6)
            + leaked
            - reception.leak[:, user] * power[user]
        )
        sinr = ((1 + reception.sinr) / (1 - overlap) - 1) * (problem.noise + leaked) / left
        without.append(np.sum(weights * np.log1p(np.minimum(sinr, lone)), where=everyone != user))
    gains = max(without) > weights @ np.log1p(reception.sinr)
    return np.asarray(~(gains & (everyone == np.argmax(without))))

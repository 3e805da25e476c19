"""A group's beams by weighted MMSE, with one antennas x antennas system for each pass."""

import numpy as np

from offsetjax._problem.band_constants import LEAST_DIRECTION


def strongest(h: np.ndarray, count: int) -> np.ndarray:
    """`(count, R)` rows that combine `(R, Nt)` into its strongest channels, by power iteration."""
    identity = np.eye(len(h))
    gram = h @ h.conj().T / max(np.sum(abs(h) ** 2), 1e-300) + LEAST_DIRECTION * identity
    found = np.zeros((0, len(h)), complex)
    for _ in range(count):
        rest = identity - found.conj().T @ found
        power = np.linalg.matrix_power(rest @ gram @ rest, 4)
        found = np.vstack([found, unit(power[power.diagonal().real.argmax()])])
    return found


def receivers(gains: np.ndarray, own: np.ndarray, leakage: np.ndarray | float = 0.0) -> np.ndarray:
    """The MMSE combiners, as rows, for the columns `own` of a handset's `gains` `(R, S)`."""
    whole = np.eye(len(gains)) + leakage + gains @ gains.conj().T
    return np.asarray(np.linalg.solve(whole, gains[:, own]).conj().T)


def group_beams(
    h: np.ndarray,
    owner: np.ndarray,
    metric: np.ndarray,
    power: np.ndarray,
    multipliers: np.ndarray,
    passes: int,
) -> np.ndarray:
    """`(Nt, S)` for the anchors' `h`. Each layer has an `owner`, whose columns have a norm of 1."""
    served = np.flatnonzero(multipliers).tolist()

    def fitted(rows: dict[int, np.ndarray]) -> np.ndarray:
        """For each handset, `(anchor, layer, Nt)`."""
        matrix, targets = metric.astype(complex), np.zeros((len(metric), len(owner)), complex)
        for u, x in rows.items():
            matrix += multipliers[u] * np.sum(x.conj().mT @ x, 0)
            targets[:, owner == u] = x.sum(0).conj().T
        return np.asarray(np.linalg.solve(matrix, targets))

    def normalised(w: np.ndarray) -> np.ndarray:
        for u in served:
            w[:, owner == u] = unit(w[:, owner == u])
        return w

    middle, ranks = h[len(h) // 2], np.bincount(owner)
    w = fitted({u: (unit(strongest(middle[u], ranks[u])) @ middle[u])[None] for u in served})
    # A layer's power goes as 1 over its amplitude, which gives the least mean squared error.
    w = normalised(w / np.sqrt(np.maximum(np.linalg.norm(w, axis=0), 1e-300)))
    for _ in range(passes):
        gains = h @ (w * np.sqrt(power[owner]))
        combiners = {u: np.array([receivers(x, owner == u) for x in gains[:, u]]) for u in served}
        w = normalised(fitted({u: unit(a) @ h[:, u] for u, a in combiners.items()}))
    return w


def unit(array: np.ndarray, axis: int | None = None) -> np.ndarray:
    lengths = np.linalg.norm(array, axis=axis, keepdims=True)
    return np.asarray(array / np.where(lengths > 0, lengths, 1))

"""A pool of users, dealt into drops."""

import math
from collections.abc import Callable

import numpy as np

from offsetjax.datasets._reading.meaning.axes import Axes, boxes
from offsetjax.datasets._reading.variable import extents

Read = Callable[[int, int, np.ndarray], np.ndarray]

_SCAN_ENTRIES = 2**21


def find_occupied(read: Read, axes: Axes, pool: np.ndarray) -> tuple[np.ndarray, int]:
    """Whether each user has an entry that is neither zero nor NaN, and how many others have NaN.

    A user is read only until it shows such an entry.
    """
    occupied, gaps = np.zeros((2, len(pool)), bool)
    batch, row = axes.count("batch"), axes.count("row")
    # All of a user's realizations at once if they fit, since they usually lie together.
    depth = min(batch, max(1, _SCAN_ENTRIES // (16 * row)))
    width = max(1, _SCAN_ENTRIES // (depth * row))
    for first in range(0, len(pool), width):
        unseen = np.arange(first, min(first + width, len(pool)))
        for start in range(0, batch, depth):
            h = read(start, min(start + depth, batch), pool[unseen])
            missing = np.isnan(h)
            occupied[unseen] = h.any(axis=(0, 2), where=~missing)
            gaps[unseen] |= missing.any(axis=(0, 2))
            unseen = unseen[~occupied[unseen]]
            if not unseen.size:
                break
    return occupied, int(np.count_nonzero(gaps & ~occupied))


def deal(users: np.ndarray, per_drop: int, seed: int) -> np.ndarray:
    """`(drops, per_drop)` indices, with nobody drawn twice."""
    # NumPy promises that this generator's stream never changes, so every machine deals alike.
    shuffled = np.random.RandomState(seed).permutation(users)
    return shuffled[: len(users) - len(users) % per_drop].reshape(-1, per_drop)


def read_drops(read: Read, drops: np.ndarray, batch: int, start: int, stop: int) -> np.ndarray:
    """Realizations `start:stop` of `(drops, batch)`. A drop keeps its users across the batch."""
    blocks = []
    for which, span in boxes((len(drops), batch), start, stop):
        block = read(span.start, span.stop, drops[which].ravel())
        sizes = extents((span, which))
        block = block.reshape(*sizes, drops.shape[1], -1).swapaxes(0, 1)
        blocks.append(block.reshape(math.prod(sizes), drops.shape[1], -1))
    return np.ascontiguousarray(blocks[0]) if len(blocks) == 1 else np.concatenate(blocks)


def describe(mask: np.ndarray, unmeasured: int, per_drop: int, seed: int) -> str:
    """A line for the summary. A pool too small for one drop is an error."""
    pool, occupied = len(mask), int(mask.sum())
    if occupied < per_drop:
        raise ValueError(
            f"--users-per-drop {per_drop} is more than the {occupied} users that are not all "
            f"zeros or NaN, in a pool of {pool}"
        )
    never = f"{unmeasured} never measured (NaN) and " if unmeasured else ""
    return (
        f"Pool of {pool} users: {never}{pool - occupied - unmeasured} empty ones skipped, "
        f"{occupied // per_drop} drops of {per_drop} drawn with seed {seed}, "
        f"{occupied % per_drop} left over."
    )

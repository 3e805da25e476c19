"""Antennas that are left out, and antennas and users that were never measured."""

from collections.abc import Callable, Sequence

import numpy as np

_SCAN_ENTRIES = 2**21


def without(h: np.ndarray, skipped: Sequence[int], antennas: int) -> np.ndarray:
    """From rows `(n, K, Nr * Nt)`."""
    if not skipped:
        return h
    kept = np.delete(np.arange(h.shape[-1]).reshape(-1, antennas), skipped, axis=1)
    return np.take(h, kept.ravel(), axis=-1)


def describe_gaps(
    read: Callable[[int, int], np.ndarray],
    count: int,
    users: np.ndarray | None,
    available: int,
    skipped: Sequence[int],
) -> list[str]:
    """Lines for the summary. `users` are indices in the file, and None for a pool."""
    antennas = np.delete(np.arange(available), skipped)
    dead_users, dead_antennas = _never_measured(read, count, len(antennas))
    if dead_antennas.all():
        return []
    lines = []
    if dead_antennas.any():
        found = antennas[dead_antennas].tolist()
        flag = f"--skip-antennas {','.join(map(str, sorted([*found, *skipped])))}"
        lines.append(f"{_named('Antenna', found)} NaN throughout. To go without, give {flag}.")
    if users is not None and dead_users.any():
        rest = ",".join(map(str, users[~dead_users]))
        rest += "" if "," in rest else ","  # or it would be a count
        named = _named("User", users[dead_users].tolist())
        lines.append(f"{named} NaN throughout. To serve the others, give --users {rest}.")
    return lines


def _never_measured(
    read: Callable[[int, int], np.ndarray], count: int, antennas: int
) -> tuple[np.ndarray, np.ndarray]:
    """Reads only until each has shown a number, which is nearly always in the first realization."""
    start, step, seen_gap = 0, 1, False
    users, dead = np.ones(1, bool), np.ones(antennas, bool)
    while start < count and (users.any() or dead.any()):
        h = read(start, min(start + step, count))
        gaps = np.isnan(h).reshape(*h.shape[:2], -1, antennas)
        seen_gap, at_once = seen_gap or bool(gaps.any()), _SCAN_ENTRIES // h[0].size
        if not seen_gap and (h.any() or start > at_once):
            break
        # A user or a guard tone of zeros says nothing about what could be measured.
        silent = ~np.any(h, axis=-1, keepdims=True)
        users = users & (gaps | silent.all(1, keepdims=True)[..., None]).all((0, 2, 3))
        dead = dead & (gaps | silent[..., None]).all((0, 1, 2))
        start, step = start + step, max(1, min(8 * step, at_once))
    return np.asarray(users & seen_gap), np.asarray(dead & seen_gap)


def _named(kind: str, indices: list[int]) -> str:
    shown = ", ".join(map(str, indices))
    return f"{kind} {shown} (from 0) is" if len(indices) == 1 else f"{kind}s {shown} (from 0) are"

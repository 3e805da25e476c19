"""Which of a file's users to serve."""

import operator
from collections.abc import Sequence

import numpy as np

Users = int | slice | Sequence[int] | None


def select_users(users: Users, available: int) -> Sequence[int]:
    """Indices from a count, a slice or a list. Unlike in NumPy, a slice may not overshoot."""
    chosen: Sequence[int]
    _refuse_boolean(users)
    if users is None:
        chosen = range(available)
    elif isinstance(users, int | np.integer):
        if not 1 <= users <= available:
            raise ValueError(f"--users must count from 1 to the {available} stored; got {users}")
        chosen = range(users)
    elif isinstance(users, slice):
        for bound in (users.start, users.stop):
            if bound is not None and abs(bound) > available:
                raise ValueError(f"--users reaches {bound}, beyond the {available} users stored")
        if users.step == 0:
            raise ValueError("--users must not have a step of 0")
        chosen = range(available)[users]
    else:
        chosen = _check_indices(users, available)
    if not chosen:
        raise ValueError("--users selects no user")
    return chosen


def _refuse_boolean(value: object) -> None:
    if isinstance(value, bool | np.bool_):
        raise ValueError("--users takes no booleans; for a mask, give numpy.flatnonzero(mask)")


def _check_indices(users: Sequence[int], available: int) -> list[int]:
    for user in users:
        _refuse_boolean(user)
    indices = [operator.index(user) for user in users]
    for index in indices:
        if not 0 <= index < available:
            raise ValueError(f"--users must hold indices from 0 to {available - 1}; got {index}")
    if len(set(indices)) < len(indices):
        raise ValueError("--users names the same user twice")
    return indices

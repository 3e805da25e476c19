"""Designs by conic programming: slow, and the yardstick for the engine's.

They run on the host in float64, one realization at a time, through CVXPY and Clarabel. Arguments
and statuses are those of `offsetjax.precode`, and results hold NumPy arrays. The beamformers are
checked against their constraint before they are returned; a solver that breaks down, or an answer
that fails the check, gives `INACCURATE`.

A semidefinite design takes the principal eigenvector of each user's Nt x Nt matrix, so its cost
grows steeply with the antennas. Where `rank_one_share` is below 1 the powers are loaded again for
those directions: the result then meets its constraint but need not be optimal, or is `INFEASIBLE`.
"""

try:
    import clarabel  # noqa: F401
    import cvxpy  # noqa: F401
except ImportError as error:
    raise ImportError(
        'offsetjax.conic needs CVXPY and Clarabel. In the clone, run: pip install ".[conic]"'
    ) from error

from offsetjax.conic._designs import (
    bernstein,
    load,
    relaxation,
    small_error_relaxation,
    sphere_bounding,
)

__all__ = ["bernstein", "load", "relaxation", "small_error_relaxation", "sphere_bounding"]

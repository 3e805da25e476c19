"""The conic programs, and the step from a solver's answer to powers that can be trusted."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.optimize

from offsetjax._result import Status
from offsetjax._warning_filters import ignoring_warnings
from offsetjax.conic._constraints import Constraint, Offset
from offsetjax.conic._problem import Beams, Form, Problem
from offsetjax.reference._scene import DesignFailure, unit_rows

# Shares of a user's signal term: the margins to aim for, in turn, so that rounding leaves some.
_MARGINS = (1e-9, 1e-6)
_HARMLESS_WARNINGS = (
    "Solution may be inaccurate",  # such an answer is checked like any other
    "Initializing a Constant with a nested list",  # CVXPY's own, for a 1 x 1 Hermitian variable
)


def relax(problem: Problem, constraints: Sequence[Constraint]) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues `(K, Nt)` and principal directions `(Nt, K)` of the relaxed optimum."""
    users, antennas = problem.h.shape
    matrices = [cp.Variable((antennas, antennas), hermitian=True) for _ in range(users)]
    # As a variable of its own, the sum keeps each user's cones from touching every matrix.
    total = cp.Variable((antennas, antennas), hermitian=True)
    cones = [total == sum(matrices), *(matrix >> 0 for matrix in matrices)]
    for user, (row, target) in enumerate(zip(problem.h, problem.target, strict=True)):
        q = (1 + target) * matrices[user] - target * total
        pulled = q @ row.conj()
        quadratic = problem.whiten(user, problem.whiten(user, q).H)
        form = Form(quadratic, problem.whiten(user, pulled), cp.real(row @ pulled))
        cones += _cones(problem, user, constraints[user], form, target * problem.noise[user])
    try:
        _minimize(cp.real(cp.trace(total)), cones)
    except DesignFailure as failure:
        # Nearly parallel users can need so much power that the solver takes it for infinite.
        if failure.status == Status.INFEASIBLE and _zero_forcing_works(problem, constraints):
            raise DesignFailure(Status.INACCURATE) from failure
        raise
    values, vectors = np.linalg.eigh(np.array([matrix.value for matrix in matrices]))
    return np.maximum(values, 0), vectors[:, :, -1].T


def load(problem: Problem, constraints: Sequence[Constraint], beams: Beams) -> np.ndarray:
    """The least powers for fixed directions."""
    # Each power is a multiple of what it would be at offset 0, which evens out unequal users.
    unit = np.ones_like(problem.noise)
    if np.linalg.slogdet(beams.mean_matrix).sign:
        nominal = np.linalg.solve(beams.mean_matrix, problem.noise)
        unit = nominal if ((nominal > 0) & (nominal < np.inf)).all() else unit
    signal = np.diag(beams.mean_matrix) * unit
    if not (signal > 0).all():
        raise DesignFailure(Status.INFEASIBLE)
    multiple = cp.Variable(len(unit), nonneg=True)
    power, cones = cp.multiply(unit, multiple), []
    for user, constraint in enumerate(constraints):
        scale = 1 / signal[user]
        noise = scale * problem.noise[user]
        if isinstance(constraint, Offset):
            spread = scale * constraint.offset * beams.deviation_matrix(user) * unit
            mean = scale * beams.mean_matrix[user] * unit
            cones.append(cp.SOC(mean @ multiple - noise, spread @ multiple))
        else:
            form = beams.form(user, scale * power, cp.diag)
            cones += _cones(problem, user, constraint, form, noise)
    # The feasible set has a least element, so any positive weights find it.
    _minimize(cp.sum(multiple), cones)
    return np.maximum(np.asarray(power.value), 0)


def tighten(
    problem: Problem, constraints: Sequence[Constraint], beams: Beams, power: np.ndarray
) -> np.ndarray:
    """The nearby powers at which every constraint just holds; a solver's can fall short."""
    signal = np.diag(beams.mean_matrix) * power
    if not (signal > 0).all():
        raise DesignFailure(Status.INACCURATE)

    def excess(multiple: np.ndarray, margin: float = 0) -> np.ndarray:
        assured = [c.assured(beams.form(k, multiple * power)) for k, c in enumerate(constraints)]
        return (assured - problem.noise) / signal - margin * multiple

    for margin in _MARGINS:
        start, options = np.ones_like(power), {"xtol": 1e-11, "eps": 1e-12}
        multiple = scipy.optimize.root(excess, start, args=(margin,), options=options).x
        left = excess(multiple)
        if ((multiple > 0) & (left >= 0) & (left <= 100 * margin * multiple)).all():
            return multiple * power
    raise DesignFailure(Status.INACCURATE)


def _zero_forcing_works(problem: Problem, constraints: Sequence[Constraint]) -> bool:
    beams = Beams(problem, unit_rows(np.linalg.pinv(problem.h).T)[0].T)
    try:
        tighten(problem, constraints, beams, load(problem, constraints, beams))
    except DesignFailure:
        return False
    return True


def _cones(problem: Problem, user: int, constraint: Constraint, form: Form, noise: float) -> Any:
    if not problem.spread[user].any():
        return [form.constant >= noise]
    return constraint.cones(form, noise)


def _minimize(cost: Any, cones: list[Any]) -> None:
    program = cp.Problem(cp.Minimize(cost), cones)
    with ignoring_warnings(*_HARMLESS_WARNINGS):
        try:
            program.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise DesignFailure(Status.INACCURATE) from error
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise DesignFailure(Status.INFEASIBLE)
    if program.status == cp.USER_LIMIT:
        raise DesignFailure(Status.NOT_CONVERGED)
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise DesignFailure(Status.INACCURATE)

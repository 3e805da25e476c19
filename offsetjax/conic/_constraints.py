"""Each robust constraint twice: as cones for the solver, and in NumPy to check its answer."""

from typing import Any, Protocol

import cvxpy as cp
import numpy as np
import scipy.optimize
import scipy.special

from offsetjax.conic._problem import Form, Problem


class Constraint(Protocol):
    """One user's requirement that `assured(form)` be at least its noise."""

    def __init__(self, problem: Problem, user: int) -> None: ...

    def cones(self, form: Form, noise: float) -> list[Any]: ...

    def assured(self, form: Form) -> float: ...


def mean(form: Form) -> float:
    return form.constant + np.trace(form.quadratic).real


def deviation(form: Form) -> float:
    return float(np.hypot(np.sqrt(2) * np.linalg.norm(form.linear), np.linalg.norm(form.quadratic)))


def _mean_expression(form: Form) -> Any:
    return form.constant + cp.real(cp.trace(form.quadratic))


def _deviation_expression(form: Form) -> Any:
    # A Hermitian matrix has the norm of its real part plus its imaginary part: half the entries.
    entries = cp.vec(cp.real(form.quadratic) + cp.imag(form.quadratic), order="F")
    return cp.norm(cp.hstack([np.sqrt(2) * _parts(form.linear), entries]))


def _parts(vector: Any) -> Any:
    return cp.hstack([cp.real(vector), cp.imag(vector)])


class Offset:
    """The mean exceeds the noise by `offset` deviations."""

    def __init__(self, problem: Problem, user: int) -> None:
        self.offset = problem.offset[user]

    def cones(self, form: Form, noise: float) -> list[Any]:
        return [self.offset * _deviation_expression(form) <= _mean_expression(form) - noise]

    def assured(self, form: Form) -> float:
        return mean(form) - self.offset * deviation(form)


class SmallErrorOffset:
    """The same, with the deviation of the linear term alone."""

    def __init__(self, problem: Problem, user: int) -> None:
        self.factor = np.sqrt(2) * problem.offset[user]

    def cones(self, form: Form, noise: float) -> list[Any]:
        return [self.factor * cp.norm(_parts(form.linear)) <= _mean_expression(form) - noise]

    def assured(self, form: Form) -> float:
        return mean(form) - self.factor * np.linalg.norm(form.linear)


class Bernstein:
    """A Bernstein-type bound on the lower tail of a Gaussian quadratic form."""

    def __init__(self, problem: Problem, user: int) -> None:
        self.exponent = -np.log(problem.outage[user])

    def cones(self, form: Form, noise: float) -> list[Any]:
        shift = cp.Variable(nonneg=True)
        tail = np.sqrt(2 * self.exponent) * _deviation_expression(form) + self.exponent * shift
        return [
            tail <= _mean_expression(form) - noise,
            form.quadratic + shift * np.eye(form.linear.size) >> 0,
        ]

    def assured(self, form: Form) -> float:
        shift = max(-np.linalg.eigvalsh(form.quadratic)[0], 0)
        return mean(form) - np.sqrt(2 * self.exponent) * deviation(form) - self.exponent * shift


class Sphere:
    """No outage anywhere in the ball that holds the error with probability 1 - outage."""

    def __init__(self, problem: Problem, user: int) -> None:
        self.squared_radius = scipy.special.gammainccinv(problem.h.shape[1], problem.outage[user])

    def cones(self, form: Form, noise: float) -> list[Any]:
        multiplier, size = cp.Variable(nonneg=True), form.linear.size
        column = cp.reshape(form.linear, (size, 1), order="F")
        corner = cp.reshape(form.constant - noise - multiplier * self.squared_radius, (1, 1), "F")
        blocks = [[form.quadratic + multiplier * np.eye(size), column], [column.H, corner]]
        return [cp.bmat(blocks) >> 0]

    def assured(self, form: Form) -> float:
        """The least value in the ball, from the dual: any multiplier errs on the safe side."""
        values, vectors = np.linalg.eigh(form.quadratic)
        pull, least = abs(vectors.conj().T @ form.linear) ** 2, max(-values[0], 0)
        gaps = values + least
        reach = np.sqrt(pull.sum() / self.squared_radius)
        if reach == 0:
            return form.constant - least * self.squared_radius

        def slope(log_share: float) -> float:
            return np.sum(pull / (gaps + reach * np.exp(log_share)) ** 2) - self.squared_radius

        log_share = scipy.optimize.brentq(slope, -40, 1) if slope(-40) > 0 else -40
        extra = reach * np.exp(log_share)
        return form.constant - np.sum(pull / (gaps + extra)) - (least + extra) * self.squared_radius

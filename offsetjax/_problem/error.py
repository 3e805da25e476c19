"""The channel error: one type for every form in which it may be given, and its one check."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from offsetjax._problem.checks import as_array, broadcasts_to, check_values, concrete, exactly_one

# What rounding may have done to a covariance, over its largest entry; the second for each antenna.
ASYMMETRY, NEGATIVITY = 1e-4, 1e-5


class Error(NamedTuple):
    """A field for each `error_` argument, in their order. Those that were not given are None.

    As a pytree, it therefore selects a compiled program by its form and not by its values.
    """

    variance: Any = None  # (..., K)
    nmse_db: Any = None  # (..., K)
    covariance: Any = None  # (..., K, Nt, Nt)
    factor: Any = None  # (..., K, L, Nt), alone or on top of one of the first two

    @property
    def is_white(self) -> bool:
        return self.covariance is None and self.factor is None

    @property
    def is_relative(self) -> bool:
        return self.nmse_db is not None

    @property
    def level(self) -> Any:
        """The white part, linear: a variance or, if relative, its ratio to the mean entry power."""
        if self.is_relative:
            return 10 ** (self.nmse_db / 10)
        return 0.0 if self.variance is None else self.variance

    def white_variance(self, entry_power: Any) -> Any:
        return self.level * entry_power if self.is_relative else self.level

    def map(self, white: Callable[[Any], Any], matrix: Callable[[Any], Any]) -> "Error":
        """One function applied to the per-user numbers, and another to the matrices."""
        functions = (white, white, matrix, matrix)
        pairs = zip(functions, self, strict=True)
        return Error(*(None if x is None else function(x) for function, x in pairs))

    def arguments(self) -> dict[str, Any]:
        """What was given, under the public names."""
        return {f"error_{name}": x for name, x in self._asdict().items() if x is not None}


# How many trailing axes of each field are not batch axes.
CORE_AXES = Error(variance=1, nmse_db=1, covariance=3, factor=3)


def white_error(variance: Any, nmse_db: Any) -> Error:
    """For a function that offers these two forms alone."""
    exactly_one(error_variance=variance, error_nmse_db=nmse_db)
    return Error(variance, nmse_db)


def check_error(
    error: Error, h_shape: tuple[int, ...], active: Any = True, dtype: Any = np.float64
) -> Error:
    """An inactive user's error may be anything. `dtype` is the real type that it must fit."""
    given = error.arguments()
    if error.factor is None or error.covariance is not None or len(given) > 2:
        _check_forms(given)
    if error.covariance is not None:
        return Error(covariance=check_covariance(error.covariance, h_shape, active))
    factor = given.pop("error_factor", None)
    white = check_values(given, h_shape[:-1], active, dtype)
    factor = None if factor is None else _check_factor(factor, h_shape)
    return Error(white.get("error_variance"), white.get("error_nmse_db"), None, factor)


def _check_forms(given: dict[str, Any]) -> None:
    if len(given) != 1:
        raise ValueError(
            "give exactly one of error_variance, error_nmse_db, error_covariance; got "
            f"{' and '.join(given) or 'none'}. error_factor may stand alone, or join one of the "
            "first two"
        )


def _check_factor(factor: Any, h_shape: tuple[int, ...]) -> Any:
    """Any finite numbers are a factor, and the others are left for the status to report."""
    factor = as_array("error_factor", factor, "iufc", "numbers")
    *leading, antennas = h_shape
    fits = factor.ndim >= 3 and factor.shape[-1] == antennas
    if not (fits and broadcasts_to(factor.shape[:-2], tuple(leading))):
        expected = ", ".join(map(str, (*leading, "L", antennas)))
        raise ValueError(
            f"error_factor must broadcast to (..., users, rank, antennas) = ({expected}), but got "
            f"{factor.shape}. Give it an axis of size 1 for each batch axis that shares it"
        )
    if not 1 <= factor.shape[-2] <= antennas:
        raise ValueError(
            f"error_factor must have a rank from 1 to the {antennas} antennas, but its shape "
            f"{factor.shape} gives {factor.shape[-2]}"
        )
    return factor


def check_covariance(
    covariance: Any, h_shape: tuple[int, ...], active: Any = True, name: str = "error_covariance"
) -> Any:
    """Check `(..., K, Nt, Nt)`. A matrix that is not finite is left for the status to report."""
    expected = (*h_shape, h_shape[-1])
    covariance = as_array(name, covariance, "iufc", "numbers")
    if covariance.shape[-2:] != expected[-2:] or not broadcasts_to(covariance.shape, expected):
        raise ValueError(
            f"{name} must broadcast to (..., users, antennas, antennas) = {expected}, "
            f"but got {covariance.shape}"
        )
    known, mask = concrete(covariance), concrete(active)
    if known is None or mask is None:
        return covariance
    size = abs(known).max((-2, -1), keepdims=True)
    usable = np.isfinite(size) & (size > 0)
    unit = np.where(usable, known, 0) / np.where(usable, size, 1)
    bad = abs(unit - unit.conj().swapaxes(-1, -2)).max((-2, -1)) > ASYMMETRY
    tolerance = NEGATIVITY * h_shape[-1]
    try:
        np.linalg.cholesky(unit + tolerance * np.eye(h_shape[-1]))
    except np.linalg.LinAlgError:
        bad |= np.linalg.eigvalsh(unit)[..., 0] < -tolerance
    if (bad & mask).any():
        index = tuple(np.argwhere(bad & mask)[0].tolist())
        where = f"the one at index {index}" if index else "it"
        raise ValueError(f"{name} must be Hermitian and positive semidefinite, but {where} is not")
    return covariance

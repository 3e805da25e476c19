"""Each direction rule as a function from `h`, `(..., K, Nt)`, to unit columns, `(..., Nt, K)`.

The phase of a column makes its user's own gain real and positive. A column is zero for a user
that is inactive or has a zero channel, and all are zero where the directions do not exist or are
beyond the precision of `h`; `precode` says which. A `Forecast` stands for its `h`.
"""

from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from offsetjax._engine.designs import pipeline
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._kernels.algebra.linalg import unit_length
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._problem import checks, options
from offsetjax._problem.error import Error, white_error
from offsetjax._problem.estimate import channel_of
from offsetjax._problem.method import Method
from offsetjax._problem.request import check_request

__all__ = ["constant_offset", "hardening", "mrt", "one_shot", "rzf", "zf"]


def mrt(h: ArrayLike, *, active: ArrayLike | None = None) -> Array:
    """Maximum ratio transmission: the columns of `h^H`."""
    return _directions("mrt", h, active)


def zf(h: ArrayLike, *, active: ArrayLike | None = None) -> Array:
    """Zero forcing: the columns of `h^H (h h^H)^-1`. Needs K <= Nt.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (2, 8))
        >>> bool(abs(h @ oj.directions.zf(h))[0, 1] < 1e-5)
        True
    """
    return _directions("zf", h, active)


def rzf(
    h: ArrayLike,
    regularization: ArrayLike | None = None,
    *,
    sinr_db: ArrayLike | None = None,
    active: ArrayLike | None = None,
) -> Array:
    """Regularized zero forcing: the columns of `h^H (h h^H + diag(regularization))^-1`.

    Give `regularization`, in the unit of `|h|^2`, or `sinr_db` for what `precode` uses: each
    user's squared norm over its target. Either broadcasts to `(..., K)`.
    """
    values = checks.exactly_one(regularization=regularization, sinr_db=sinr_db)
    return _directions("rzf", h, active, **values)


def constant_offset(h: ArrayLike, *, sinr_db: ArrayLike, active: ArrayLike | None = None) -> Array:
    """The directions that reach `sinr_db` with the least power if the estimate is perfect."""
    return _directions("constant_offset", h, active, sinr_db=sinr_db)


def hardening(h: ArrayLike, *, sinr_db: ArrayLike, active: ArrayLike | None = None) -> Array:
    """`constant_offset` with the multipliers that orthogonal channels would have."""
    return _directions("hardening", h, active, sinr_db=sinr_db)


def one_shot(
    h: ArrayLike,
    *,
    sinr_db: ArrayLike,
    offset: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    active: ArrayLike | None = None,
) -> Array:
    """The paper's Alg. 1, which allows for the error as well. Needs K <= Nt."""
    error = white_error(error_variance, error_nmse_db)
    return _directions("one_shot", h, active, error, sinr_db=sinr_db, offset=offset)


@scalars_pass_guard
def _directions(
    rule: str, h: ArrayLike, active: ArrayLike | None, error: Error | None = None, **values: Any
) -> Array:
    request = check_request(channel_of(h), values, error, active)
    options.check_separable(rule, request.h.shape, request.active)
    method = Method(rule, loading=None)
    return _unit_columns(pipeline.run(request, method).w)


_unit_columns = jax.jit(standard_promotion(unit_length))

"""A channel estimate that knows its own error, as a forecast does."""

import abc
from typing import Any

from offsetjax._problem.error import Error


class Estimate(abc.ABC):
    """The engine's and the reference's `Forecast` are such."""

    h: Any

    @property
    @abc.abstractmethod
    def error(self) -> dict[str, Any]:
        """Its `error_variance` and `error_factor`."""


def channel_of(h: Any) -> Any:
    return h.h if isinstance(h, Estimate) else h


def channel_and_error(h: Any, *given: Any) -> tuple[Any, Error]:
    """`given` are the caller's `error_` arguments, in the order of `Error`."""
    if not isinstance(h, Estimate):
        return h, Error(*given)
    check_no_other_error(Error(*given))
    own = h.error
    return h.h, Error(variance=own["error_variance"], factor=own["error_factor"])


def check_no_other_error(error: Error) -> None:
    if given := error.arguments():
        raise ValueError(
            f"a Forecast brings its own error, so leave out {' and '.join(given)}; or pass "
            "forecast.h in its place"
        )

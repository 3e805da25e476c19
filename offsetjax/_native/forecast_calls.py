"""The kernel's handlers for a forecast. They have no derivative of their own."""

import jax
import numpy as np
from jax import Array

from offsetjax._kernels.forecasting.reading import Asked
from offsetjax._kernels.forecasting.stated_error import Shape
from offsetjax._kernels.forecasting.step import State
from offsetjax._native.calls import handler_call
from offsetjax._native.interface import (
    ForecastAsked,
    ForecastResults,
    ForecastSizes,
    ForecastState,
)
from offsetjax._problem.forecast import ORDER, PAST, Sizes


def advance(kernel: str, state: State, sounding: Array, noise: Array | None, sizes: Sizes) -> State:
    """`sounding` is `(B, tone, K, Nt)`, and each leaf of the state starts with `(B, K)`."""
    named = _by_path(state)
    leaves, noise = (
        ForecastState(**named),
        state.noise[..., None][..., :0] if noise is None else noise,
    )
    call = handler_call("advance", kernel, [(x.shape, x.dtype) for x in leaves])
    found = ForecastState(*call(*leaves, noise, sounding, options=_numbers(sizes)))
    return jax.tree.unflatten(jax.tree.structure(state), [getattr(found, x) for x in named])  # type: ignore[no-any-return]


def read(kernel: str, state: State, asked: Asked, sizes: Sizes) -> tuple[Array, Array, Shape]:
    """The forecast `(B, tone, K, Nt)`, its gain and its error."""
    (batch, users), real, dtype = state.noise.shape, state.noise.dtype, state.last.dtype
    shapes = ForecastResults(*[((batch, users), real)] * len(ForecastResults._fields))._replace(
        sizes=((batch, users, sizes.tones), real),
        rows=((batch, users, sizes.directions, sizes.antennas), dtype),
    )
    band = (batch, sizes.tones, users, sizes.antennas), dtype
    given = *ForecastState(**_by_path(state)), *ForecastAsked(**asked._asdict())
    *rest, h = handler_call("read", kernel, [*shapes, band])(*given, options=_numbers(sizes))
    found = ForecastResults(*rest)._asdict()
    return h, found.pop("gain"), Shape(**found)


def _by_path(state: State) -> dict[str, Array]:
    paths = jax.tree.leaves_with_path(state)
    return {jax.tree_util.keystr(path, simple=True, separator="_"): x for path, x in paths}


def _numbers(sizes: Sizes) -> np.ndarray:
    known = {name: getattr(sizes, name) for name in ForecastSizes._fields[:-2]}
    return np.array(ForecastSizes(**known, order=ORDER, past=PAST), np.int32)

"""Handsets with several antennas, as users with one."""

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from offsetjax._engine.estimates.layers import Handsets, split_into_layers
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem import checks
from offsetjax._problem.request import cast, precision
from offsetjax._result import Layers


@scalars_pass_guard
def layers(h: ArrayLike, count: int) -> Layers[Array]:
    """Split each handset's channel into its `count` strongest layers.

    A handset that applies a layer's combiner, a left singular vector of its estimate, is a user
    with one antenna. It has the same `noise_power` and the same `error_variance`; `error_nmse_db`
    would be relative to the layer, not the handset. A better receiver only lowers the outage.

    Args:
        h: `(..., U, Nr, Nt)` estimates for U handsets of Nr antennas.
        count: Layers for each handset, strongest first.

    Returns:
        A named tuple of the `rows` to precode, `(..., U * count, Nt)`, and the orthonormal
        `combiners`, `(..., U, count, Nr)`, that give them as `combiners @ h`. Both are zero for the
        layers beyond a handset's rank, and for a handset whose channel is not finite. In complex64
        a layer some 55 dB below the handset's strongest counts as beyond the rank.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (100, 3, 4, 32))
        >>> rows, combiners = oj.layers(h, 2)
        >>> rows.shape, combiners.shape
        ((100, 6, 32), (100, 3, 2, 4))
    """
    h, count = checks.check_layers(h, count)
    h = cast(h, np.result_type(precision(h.dtype), np.complex64))
    *batch, handsets, receive, antennas = h.shape
    stacked = Handsets(h.reshape(*batch, handsets * receive, antennas))
    return split_into_layers(stacked, receive=receive, count=count)

"""What a precoder achieves on a known channel."""

from jax import Array
from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.judges import outage_and_sinr
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem.estimate import channel_of
from offsetjax._problem.request import check_request
from offsetjax._result import Precoder, beamformers


@scalars_pass_guard
def sinr(h: Forecast | ArrayLike, w: ArrayLike | Precoder, *, noise_power: ArrayLike) -> Array:
    """Each user's SINR, linear, `(..., K)`, for `y = h @ w @ s + n` with unit-power symbols.

    `h` is `(..., K, Nt)` and `w` is `(..., Nt, K)`. A user whose channel or beams hold NaN or
    infinity, or whose traced noise is out of range, gets 0. A `Forecast` counts as exact.

    Example:
        >>> import numpy as np, offsetjax as oj
        >>> h = np.eye(2, dtype="complex64")
        >>> oj.sinr(h, 2 * h, noise_power=1).tolist()
        [4.0, 4.0]
    """
    request = check_request(channel_of(h), {"noise_power": noise_power}, w=beamformers(w))
    return outage_and_sinr.sinr(request)

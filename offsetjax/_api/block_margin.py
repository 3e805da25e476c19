"""Whether a plan's blocks arrive on a known channel."""

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.judges import block_margin as engine
from offsetjax._engine.judges import outage_and_sinr
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem.band import check_judged, check_judged_noise
from offsetjax._problem.request import cast, check_request
from offsetjax._result import BandPlan


@scalars_pass_guard
def block_margin(h: Forecast | ArrayLike, plan: BandPlan, *, noise_power: ArrayLike) -> Array:
    """Each block's effective SINR in dB over its threshold, `(..., K)`. From 0 up, it arrives.

    The effective SINR is that of `McsTable`, over the tones on which the plan sends anything. An
    unserved user gets `-inf`. A tone whose channel is not finite counts with an SINR of 0.

    Args:
        h: `(..., tone, K, Nt)` the channel that the blocks meet. It may have more leading axes than
            the plan, such as one of many draws. A `Forecast` counts as exact.
        plan: From `precode_band`.
        noise_power: Broadcasts to `(..., tone, K)`.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (12, 3, 8))
        >>> plan = oj.precode_band(h, total_power=10, noise_power=1, error_variance=0)
        >>> bool((oj.block_margin(h, plan, noise_power=1) >= 0).all())
        True
    """
    band = check_judged(h, plan)
    request = check_request(band, {}, w=plan.w)
    real = np.finfo(request.h.dtype).dtype
    noise = cast(check_judged_noise(noise_power, band.shape, plan, real), real)
    request = request._replace(values={"noise_power": noise})
    sinr = outage_and_sinr.sinr(request)
    link = {name: cast(getattr(plan, name), sinr.dtype) for name in ("threshold_db", "beta")}
    return engine.margins(engine.Blocks(sinr, request.beams, link | {"served": plan.served}))

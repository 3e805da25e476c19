"""Whether a plan's blocks arrive on a known channel."""

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.judges import block_margin as engine
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem.band import check_judged, check_judged_noise
from offsetjax._problem.request import cast, precision
from offsetjax._result import BandPlan


@scalars_pass_guard
def block_margin(h: Forecast | ArrayLike, plan: BandPlan, *, noise_power: ArrayLike) -> Array:
    """Each block's effective SINR in dB over its threshold, `(..., U)`. From 0 up, it arrives.

    The effective SINR is that of `McsTable`, behind an MMSE-IRC receiver, over a handset's layers
    and the tones on which the plan sends anything. With `subcarriers`, it is that of the worst code
    block. An unserved handset gets `-inf`. An antenna whose channel is not finite hears nothing.

    Args:
        h: `(..., tone, K, Nt)` the channel that the blocks meet. It may have more leading axes than
            the plan, such as one of many draws. A `Forecast` counts as exact. If the plan has
            `subcarriers` or `tone_group`, these may be any evenly spaced tones over its band.
        plan: From `precode_band`.
        noise_power: Broadcasts to `(..., tone, K)` or `(..., tone, U)`.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (12, 3, 8))
        >>> plan = oj.precode_band(h, total_power=10, noise_power=1, error_variance=0)
        >>> bool((oj.block_margin(h, plan, noise_power=1) >= 0).all())
        True
    """
    band = check_judged(h, plan)
    real = precision(np.result_type(band.dtype, plan.w.dtype))
    noise = cast(check_judged_noise(noise_power, band.shape, plan, real), real)
    values = {name: cast(getattr(plan, name), real) for name in ("threshold_db", "beta")}
    values["served"] = plan.served
    if plan.group is not None:
        values["group"] = plan.group
    if plan.symbols is not None:
        values |= {"code_blocks": plan.code_blocks, "symbols": plan.symbols[..., None]}
    band, w = (cast(x, np.result_type(real, np.complex64)) for x in (band, plan.w))
    return engine.margins(engine.Blocks(band, w, noise, values))  # type: ignore[no-any-return]

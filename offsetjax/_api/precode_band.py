"""Whom to serve on a band, with which beams and at which MCS."""

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast, channel_and_stated_error
from offsetjax._engine.designs import band as engine
from offsetjax._engine.designs.band_units import Request
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._native import library
from offsetjax._problem.band import check_arguments, check_band, check_frame
from offsetjax._problem.error import Error
from offsetjax._problem.mcs import McsTable, chosen_table
from offsetjax._problem.request import budget_values, cast, precision
from offsetjax._result import BandPlan


@scalars_pass_guard
def precode_band(
    h: Forecast | ArrayLike,
    *,
    total_power: ArrayLike | None = None,
    noise_power: ArrayLike,
    block_error: ArrayLike = 0.1,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    antenna_power: ArrayLike | None = None,
    antenna_group: int = 1,
    weights: ArrayLike = 1.0,
    active: ArrayLike | None = None,
    mcs_table: McsTable | int = 2,
    margin_db: ArrayLike = 0.0,
    receive_antennas: int = 1,
    tone_group: int = 1,
    subcarriers: int | None = None,
    symbols: int = 12,
    max_layers: int | None = None,
    max_rate: ArrayLike | None = None,
) -> BandPlan[Array]:
    """Choose handsets, ranks, beams, powers and MCS for one coded block each, over all tones.

    On tone f the antennas receive `y = (h[f] + e[f]) @ w[f // tone_group] @ s + n`. The design
    seeks the largest sum of `weights * rate`, and gives each of the U handsets the fastest MCS
    whose block is lost with at most the probability `block_error`. It needs no feedback, and draws
    no random number. For NR, give `subcarriers` and `tone_group`.

    Args:
        h: A `Forecast`, which knows its error and how the tones share it; or estimates
            `(..., tone, K, Nt)` with the error arguments of `precode`. Those do not say how the
            tones share the error, so the MCS then holds both if all tones fade at once and if each
            fades alone. K may exceed Nt. A tone that is zero or NaN for every candidate is a
            guard: it carries nothing, and its noise and error are ignored.
        total_power: `(...)` the limit on the mean over the tones that carry something. No user gets
            more than the top MCS needs, so some may be left.
        noise_power: Broadcasts to `(..., tone, K)` or `(..., tone, U)`, so it may hold other
            cells' interference.
        block_error: `(..., U)`, in (0, 0.5].
        antenna_power: `(..., Nt / antenna_group)` the same kind of limit on each antenna, or on
            each run of `antenna_group` of them.
        weights: `(..., U)`, of any scale. A user whose weight is zero is left out, and its
            channel and values are ignored.
        active: `(..., U)` whether a user is a candidate.
        mcs_table: An `McsTable`, or 1 or 2 for NR's.
        margin_db: `(..., U)` added to every threshold. An outer loop can adjust it, to either side.
        receive_antennas: Each run of so many rows is one handset, with an MMSE-IRC receiver and up
            to 4 layers. It does without a row that is zero or NaN throughout. At most 16.
        tone_group: So many tones share their beams. The last group may be shorter.
        subcarriers: Those of the band, of which the tones are evenly spaced samples. The plan then
            allows for the channel from each tone up to the next, and for NR's code blocks, any of
            which loses the block. Without it, the tones are all that is sent.
        symbols: The OFDM symbols that carry data, up to 14. They set `bits` and the code blocks.
        max_layers: Over all handsets. It is 16 if `receive_antennas`, `tone_group` or `subcarriers`
            is given, and otherwise unlimited.
        max_rate: `(..., U)` the most `rate` that a handset can use. The power goes to others. Below
            the lowest MCS, its block has that MCS and is padded; at 0 it is left out.

    Returns:
        A `BandPlan`. It is `PARTIAL` if an active user was left out, as is usual with many
        candidates, and `INFEASIBLE` if nobody reaches the lowest MCS.

    Raises:
        ValueError: For a wrong shape, a concrete value out of range, or an error given beside a
            `Forecast`.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.multipath(jax.random.key(0), (18, 48, 4, 32), speed=5.0)
        >>> plan = oj.precode_band(oj.predict(h[:16]).update(h[16]), total_power=1, noise_power=1)
        >>> plan.w.shape, bool(plan.served.all())
        ((48, 32, 4), True)
    """
    h, stated = channel_and_stated_error(h)
    band, table = check_band(h), chosen_table(mcs_table)
    frame = check_frame(band.shape, receive_antennas, tone_group, subcarriers, symbols, max_layers)
    real = precision(band.dtype)
    complex_ = np.result_type(real, np.complex64)
    given = check_arguments(
        band,
        frame.receive_antennas,
        Error(error_variance, error_nmse_db, error_covariance, error_factor),
        stated is not None,
        real,
        noise_power=noise_power,
        total_power=total_power,
        antenna_power=antenna_power,
        antenna_group=antenna_group,
        active=active,
        block_error=block_error,
        weights=weights,
        margin_db=margin_db,
        max_rate=np.inf if max_rate is None else max_rate,
    )
    budget = {} if given.total_power is None else budget_values({"total_power": given.total_power})
    request = Request(
        cast(band, complex_),
        given.error.map(lambda x: cast(x, real), lambda x: cast(x, complex_)),
        stated,
        cast(given.noise, real),
        given.active,
        {name: cast(x, real) for name, x in (given.values | budget).items()},
        None if given.antenna_power is None else cast(given.antenna_power, real),
        tuple(cast(column, real) for column in table.columns()),
    )
    return engine.run(request, frame=frame, kernel=library.selected())  # type: ignore[no-any-return]

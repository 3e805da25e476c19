"""The channel some time ahead, and how wrong that will be."""

import dataclasses
import functools

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from offsetjax._engine.estimates import forecast as engine
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._kernels.forecasting.stated_error import Shape, Stated
from offsetjax._native import library
from offsetjax._problem.estimate import Estimate
from offsetjax._problem.forecast import Sizes, check_next, check_noise, check_soundings, check_times
from offsetjax._problem.request import cast, precision


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["h", "_gain", "_error", "_users"],
    meta_fields=["_sizes"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class Forecast(Estimate):
    """What `predict` returns. A JAX pytree of fixed size, whose arrays start with the batch axes.

    Every design and judge takes it in place of `h` and the error arguments.

    Attributes:
        h: `(..., tone, K, Nt)` the channel `ahead` steps after the last update, up to each user's
            phase on each tone, which no SINR depends on. It is zero, so that no design serves the
            user there, on a guard tone and wherever the error cannot be stated.
    """

    h: Array
    _gain: Array = dataclasses.field(repr=False)
    _error: Shape = dataclasses.field(repr=False)
    _users: engine.Users = dataclasses.field(repr=False)
    _sizes: Sizes = dataclasses.field(repr=False)

    @property
    def error(self) -> dict[str, Array]:
        """The error of `h`, as the keyword arguments that a design or judge takes for it.

        They are `error_variance` `(..., tone, K)` and `error_factor` `(..., tone, K, L, Nt)`, with
        L at most 16. Each reading builds them anew, so keep the mapping to use it twice.
        """
        variance, factor = engine.on_each_tone(self.h, self._gain, self._error)
        return {"error_variance": variance, "error_factor": factor}

    @scalars_pass_guard
    def update(self, sounding: ArrayLike) -> "Forecast":
        """The forecast after one more step's sounding, `(..., tone, K, Nt)`. This one stays.

        Call it in every step, with NaN for the users, tones and antennas that were not sounded. A
        tone is served once it has been sounded at two of its turns in a row.

        Raises:
            ValueError: For a sounding of another shape.
        """
        sounding = cast(check_next(sounding, self.h.shape), self.h.dtype)
        given = engine.Next(self.h, sounding, self._users)
        users, reading = engine.updated(given, sizes=self._sizes, kernel=library.selected())
        return Forecast(reading.h, reading.gain, reading.error, users, self._sizes)

    @scalars_pass_guard
    def at(self, time: ArrayLike, hold: ArrayLike = 0) -> "Forecast":
        """The forecast and its error at another time. It costs far less than an update.

        Args:
            time: `(..., K)` in steps after the last update, from 0 to the horizon `ahead`.
            hold: `(..., K)` the steps for which beams stay up from then on. The forecast is then
                for their middle, and its error covers a slot drawn from among them.

        Raises:
            ValueError: For a wrong shape, a negative value or an end beyond the horizon. If such a
                value is traced, that user is unserved.
        """
        real = np.finfo(self.h.dtype).dtype
        time, hold = check_times(time, hold, self.h.shape, self._sizes)
        when = engine.When(
            self.h, {"time": cast(time, real), "hold": cast(hold, real)}, self._users.state
        )
        reading = engine.at(when, sizes=self._sizes, kernel=library.selected())
        return Forecast(reading.h, reading.gain, reading.error, self._users, self._sizes)


def channel_and_stated_error(h: Forecast | ArrayLike) -> tuple[ArrayLike, Stated | None]:
    """For a design that takes the error of all tones at once, and so need not expand it."""
    return (h.h, Stated(h._gain, h._error)) if isinstance(h, Forecast) else (h, None)


@scalars_pass_guard
def predict(
    soundings: ArrayLike, *, sounding_noise: ArrayLike | None = None, ahead: float = 1
) -> Forecast:
    """Forecast each user's channel from its soundings, with an error that keeps the outage promise.

    A sounding is `y = g * exp(1j * (phase + slope * tone)) * h + noise`, where the radio may choose
    the gain, the phase and the slope anew each time. Each delay tap of `h` gets a linear predictor
    over time. The error is measured on soundings that the forecast had not yet seen.

    Args:
        soundings: `(..., time, tone, K, Nt)`, at evenly spaced steps and oldest first. Tones should
            be evenly spaced too. What is not finite was not measured, nor was a tone of zeros or a
            value that repeats in a channel that changes. Users, tones and antennas may be sounded
            in turn, each user with a period of up to 16 steps. About 16 periods give the full
            accuracy. Nt is at most 4,096.
        sounding_noise: `(..., K)` the variance of the noise in one entry, which is then not counted
            as error. By default it is estimated from empty delay taps, if there are any.
        ahead: The horizon in steps, above 0 and at most 16. It cannot be traced. `Forecast.at`
            gives any time up to it.

    Returns:
        A `Forecast`, in the precision of the soundings.

    Raises:
        ValueError: For a wrong shape, too few soundings for the horizon (two for `ahead=1`), or a
            horizon or a noise out of range.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.multipath(jax.random.key(0), (18, 48, 4, 32), speed=5.0)
        >>> forecast = oj.predict(h[:16]).update(h[16])
        >>> p = oj.precode(forecast, sinr_db=6, noise_power=1, outage=0.01)
        >>> bool(p.ok.all()), bool((oj.sinr(h[17], p, noise_power=1) > 4).mean() > 0.95)
        (True, True)
    """
    soundings, sizes = check_soundings(soundings, ahead)
    real = precision(soundings.dtype, "soundings")
    noise = check_noise(sounding_noise, soundings.shape, real)
    series = engine.Series(
        cast(soundings, np.result_type(real, np.complex64)),
        None if noise is None else cast(noise, real),
    )
    users, reading = engine.from_series(series, sizes=sizes, kernel=library.selected())
    return Forecast(reading.h, reading.gain, reading.error, users, sizes)

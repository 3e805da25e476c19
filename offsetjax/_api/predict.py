"""The channel some time ahead, and how wrong that will be."""

import dataclasses
import functools

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from offsetjax._engine.estimates import forecast as engine
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._native import library
from offsetjax._problem.estimate import Estimate
from offsetjax._problem.forecast import Sizes, check_next, check_noise, check_soundings
from offsetjax._problem.request import cast, precision


@functools.partial(
    jax.tree_util.register_dataclass, data_fields=["h", "_users"], meta_fields=["_sizes"]
)
@dataclasses.dataclass(frozen=True, eq=False)
class Forecast(Estimate):
    """What `predict` returns. A JAX pytree of fixed size, whose arrays start with the batch axes.

    Every design and judge takes it in place of `h` and the error arguments.

    Attributes:
        h: `(..., tone, K, Nt)` the channel `ahead` periods after the last sounding, up to each
            user's phase on each tone, which no SINR depends on. It is zero, so that no design
            serves the user there, on a guard tone, and wherever no forecast has yet been tested or
            its tests show no more than chance.
    """

    h: Array
    _users: engine.Users = dataclasses.field(repr=False)
    _sizes: Sizes = dataclasses.field(repr=False)

    @property
    def error(self) -> dict[str, Array]:
        """The error of `h`, as the keyword arguments that a design or judge takes for it.

        They are `error_variance` `(..., tone, K)` and `error_factor` `(..., tone, K, L, Nt)`, with
        L at most 16. Each reading builds them anew, so keep the mapping to use it twice.
        """
        variance, factor = engine.on_each_tone(self.h, self._users.gain, self._users.error)
        return {"error_variance": variance, "error_factor": factor}

    @scalars_pass_guard
    def update(self, sounding: ArrayLike) -> "Forecast":
        """The forecast after one more sounding, `(..., tone, K, Nt)`. This one is left as it is.

        Call it once in every period, with NaN for the users and tones that were not sounded. A tone
        is served only after two soundings of it in a row.

        Raises:
            ValueError: For a sounding of another shape.
        """
        sounding = cast(check_next(sounding, self.h.shape), self.h.dtype)
        given = engine.Next(self.h, sounding, (self._users.state, self._users.noise))
        h, users = engine.updated(given, sizes=self._sizes, kernel=library.selected())
        return Forecast(h, users, self._sizes)


@scalars_pass_guard
def predict(
    soundings: ArrayLike, *, sounding_noise: ArrayLike | None = None, ahead: float = 1
) -> Forecast:
    """Forecast each user's channel from its soundings, with an error that keeps the outage promise.

    A sounding is `y = g * exp(1j * (phase + slope * tone)) * h + noise`, where the radio may choose
    the gain, the phase and the slope anew each time. Each delay tap of `h` gets a linear predictor
    over time. The error is measured on soundings that the forecast had not yet seen.

    Args:
        soundings: `(..., time, tone, K, Nt)`, evenly spaced in time and oldest first. Tones should
            be evenly spaced too. A user's tone that is zero or not finite was not measured. About
            16 soundings give the full accuracy. Nt is at most 4,096.
        sounding_noise: `(..., K)` the variance of the noise in one entry, which is then not counted
            as error. By default it is estimated from empty delay taps, if there are any.
        ahead: The horizon in sounding periods, above 0 and at most 16. It cannot be traced. A
            fraction needs Doppler shifts below half the sounding rate.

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
    h, users = engine.from_series(series, sizes=sizes, kernel=library.selected())
    return Forecast(h, users, sizes)

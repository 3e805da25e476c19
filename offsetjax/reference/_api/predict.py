"""A forecast, one user and one sounding at a time."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from offsetjax._problem.estimate import Estimate
from offsetjax._problem.forecast import Sizes, check_next, check_noise, check_soundings, check_times
from offsetjax.reference._forecasting.reading import read
from offsetjax.reference._forecasting.step import User


class Forecast(Estimate):
    """With the `h`, `error`, `at` and `update` of `offsetjax.Forecast`. It is no pytree."""

    def __init__(
        self,
        users: dict[tuple[int, ...], User],
        shape: tuple[int, ...],
        sizes: Sizes,
        time: ArrayLike,
        hold: ArrayLike = 0,
    ) -> None:
        self._users, self._sizes, each = users, sizes, (*shape[:-3], shape[-2])
        self.h, variance = np.zeros(shape, complex), np.zeros(shape[:-1])
        factor = np.zeros((*shape[:-1], sizes.directions + 1, sizes.antennas), complex)
        # An antenna is used only if every user who has a forecast knows it.
        known = np.ones((*each[:-1], sizes.antennas), bool)
        for index, user in users.items():
            known[index[:-1]] &= user.schedule.live | (not (user.count and user.backtest.count))
        self._errors, time, hold = {}, np.broadcast_to(time, each), np.broadcast_to(hold, each)
        for index, user in users.items():
            tones = _tones_of(index)
            self.h[tones], self._errors[index] = read(
                user, float(time[index]), float(hold[index]), known[index[:-1]]
            )
            variance[tones], factor[tones] = self._errors[index].on_each_tone(self.h[tones])
        self._error = {"error_variance": variance, "error_factor": factor}

    @property
    def error(self) -> dict[str, np.ndarray]:
        return self._error

    def for_a_block(self, band: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """One band's errors: each tone's size; their shape, floor and sharing; the part along h."""
        users = [(*band, user) for user in range(self.h.shape[-2])]
        errors = [self._errors[user] for user in users]
        floors = np.array([self._errors[x].floor_in_a_block(self.h[_tones_of(x)]) for x in users])
        rows = np.array([[error.rows for error in errors]])
        return (
            np.transpose([error.sizes for error in errors]),
            floors[:, None, None] * np.eye(rows.shape[-1]) + rows.conj().mT @ rows,
            floors,
            np.array([error.sharing for error in errors]),
            np.array([error.along for error in errors]),
        )

    def update(self, sounding: ArrayLike) -> "Forecast":
        sounding = np.asarray(check_next(sounding, self.h.shape), complex)
        users = copy.deepcopy(self._users)
        for index, user in users.items():
            user.advance(sounding[_tones_of(index)])
        return Forecast(users, self.h.shape, self._sizes, self._sizes.ahead)

    def at(self, time: ArrayLike, hold: ArrayLike = 0) -> "Forecast":
        return Forecast(
            self._users,
            self.h.shape,
            self._sizes,
            *check_times(time, hold, self.h.shape, self._sizes),
        )


def predict(
    soundings: ArrayLike, *, sounding_noise: ArrayLike | None = None, ahead: float = 1
) -> Forecast:
    """Forecast each user's channel, and state the error.

    Takes the arguments of `offsetjax.predict`. It computes in float64, and fits each filter to the
    soundings themselves by a pseudo-inverse. The factors agree with the engine's up to the phase
    of each row.
    """
    soundings, sizes = check_soundings(soundings, ahead)
    noise = check_noise(sounding_noise, soundings.shape)
    series = np.moveaxis(np.asarray(soundings, complex), -4, 0)
    shape, users = (*series.shape[1:-3], series.shape[-2]), {}
    for index in np.ndindex(shape):
        own = None if noise is None else float(np.broadcast_to(noise, shape)[index])
        users[index] = User(sizes, own)
        for sounding in series:
            users[index].advance(sounding[_tones_of(index)])
    return Forecast(users, series.shape[1:], sizes, sizes.ahead)


def _tones_of(user: tuple[int, ...]) -> tuple[Any, ...]:
    return *user[:-1], slice(None), user[-1]

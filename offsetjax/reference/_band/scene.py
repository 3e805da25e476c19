"""A band with a budget of 1 and a noise of 1, and only the tones that carry something."""

import dataclasses
from typing import NamedTuple

import numpy as np

from offsetjax._problem.band import SAMPLED_TONES


@dataclasses.dataclass(frozen=True)
class Band:
    h: np.ndarray  # (tone, K, Nt)
    scale: np.ndarray  # (tone, K) of the error
    shape: np.ndarray  # (tone or 1, K, Nt, Nt): the covariance is the scale times this
    sample: np.ndarray  # the tones that stand for all
    weights: np.ndarray
    block_error: np.ndarray
    margin: np.ndarray
    sharing: np.ndarray | None  # of a forecast, as are the next two
    floor: np.ndarray  # the white part of the shape
    along: np.ndarray
    limits: np.ndarray | None

    def covariance(self, tone: int, user: int) -> np.ndarray:
        return np.asarray(self.shape[tone % len(self.shape), user])

    def mean_covariances(self) -> np.ndarray:
        if len(self.shape) == 1:
            return np.asarray(self.scale.mean(0)[:, None, None] * self.shape[0])
        return np.asarray(np.mean(self.scale[..., None, None] * self.shape, 0))

    def sampled(self) -> "Band":
        tones = self.sample
        return dataclasses.replace(
            self,
            h=self.h[tones],
            scale=self.scale[tones],
            shape=self.shape[tones] if len(self.shape) > 1 else self.shape,
            sample=np.arange(len(tones)),
        )

    def of_users(self, users: np.ndarray) -> "Band":
        by_tone = {name: getattr(self, name)[:, users] for name in ("h", "scale", "shape")}
        names = ("weights", "block_error", "margin", "sharing", "floor", "along")
        each = {name: x[users] for name in names if (x := getattr(self, name)) is not None}
        return dataclasses.replace(self, **by_tone, **each)


def sample_of(carried: int, tones: int) -> np.ndarray:
    if tones <= SAMPLED_TONES:
        return np.arange(carried)
    return np.floor((np.arange(SAMPLED_TONES) + 0.5) * carried / SAMPLED_TONES).astype(int)


class Mcs(NamedTuple):
    efficiency: np.ndarray
    threshold: np.ndarray
    beta: np.ndarray

    @property
    def gap(self) -> float:
        shannon = 2 ** np.minimum(self.efficiency, 100) - 1
        return float(np.exp(np.mean(np.log(self.threshold / shannon))))

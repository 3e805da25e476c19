"""A band with a budget of 1 and a noise of 1, and only the tones that carry something."""

import dataclasses
from typing import NamedTuple

import numpy as np

from offsetjax._problem.band_constants import SAMPLED_TONES


class Group(NamedTuple):
    """Tones that share their beams."""

    tones: list[int]
    following: int  # the tone up to which those beams are sent


class Groups(NamedTuple):
    every: list[Group]
    sample: list[int]  # the groups that stand for all

    @classmethod
    def of(cls, carried: np.ndarray, tones: int, size: int) -> "Groups":
        """`carried` lists the tones that are no guards, and the groups count only those."""
        every, labels = [], carried // size
        for label in np.unique(labels):
            inside = np.flatnonzero(labels == label).tolist()
            is_last = inside[-1] == len(carried) - 1
            every.append(Group(inside, max(inside[0] - 1, 0) if is_last else inside[-1] + 1))
        if tones <= SAMPLED_TONES * size:
            return cls(every, list(range(len(every))))
        places = (np.arange(SAMPLED_TONES) + 0.5) * len(every) / SAMPLED_TONES
        return cls(every, places.astype(int).tolist())

    def sampled(self) -> "Groups":
        return Groups([self.every[g] for g in self.sample], list(range(len(self.sample))))

    @property
    def tones(self) -> list[int]:
        return [tone for group in self.every for tone in group.tones]


@dataclasses.dataclass(frozen=True)
class Band:
    """U handsets of R antennas each."""

    h: np.ndarray  # (tone, U, R, Nt)
    scale: np.ndarray  # (tone, U, R) of the error
    shape: np.ndarray  # (tone, U, R, Nt, Nt): the covariance is the scale times this
    weights: np.ndarray  # (U,), as are the next three
    block_error: np.ndarray
    margin: np.ndarray
    most_rate: np.ndarray
    sharing: np.ndarray | None  # (U,) of a forecast, as are the next two
    along: np.ndarray
    floor: np.ndarray  # (U, R) the white part of the shape
    limits: np.ndarray | None

    def mean_covariances(self, tones: list[int]) -> np.ndarray:
        """`(U, Nt, Nt)`, over these tones and a handset's antennas."""
        total = sum(self.scale[f, ..., None, None] * self.shape[f] for f in tones)
        return np.asarray(np.mean(total, 1) / len(tones))

    def leakage(self, tones: list[int]) -> np.ndarray:
        """The noise, and the leakage of the budget sent isotropically."""
        traces = np.trace(self.mean_covariances(tones).real, axis1=1, axis2=2)
        return np.asarray(1 + traces / self.h.shape[-1])


class Mcs(NamedTuple):
    efficiency: np.ndarray
    threshold: np.ndarray
    beta: np.ndarray
    spans: np.ndarray | None  # (rank, MCS): how many times the band a code block fills

    @property
    def gap(self) -> float:
        shannon = 2 ** np.minimum(self.efficiency, 100) - 1
        return float(np.exp(np.mean(np.log(self.threshold / shannon))))

    def allowed(self, most_rate: float, rank: int) -> np.ndarray:
        """The first always is, since a short message can be padded."""
        within = self.efficiency * rank <= most_rate * (1 + 1e-6)
        return np.asarray(within | (np.arange(len(within)) == 0))

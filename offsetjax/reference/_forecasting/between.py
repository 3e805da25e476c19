"""Values between evenly spaced samples, by weighted least squares over their spectrum."""

from typing import Any

import numpy as np

from offsetjax.reference._forecasting.arithmetic import ratio

SHIFTS = np.linspace(-0.5, 0.5, 64, endpoint=False) + 0.5 / 64


class Spectrum:
    def __init__(
        self, powers: np.ndarray, floor: float, zero: float = 0, is_known: bool = False
    ) -> None:
        self.shares, self.floor = ratio(powers, powers.sum()), max(floor, 1e-4)
        centre, width, beyond = min(SHIFTS, key=lambda x: self._wrong_side(x, 0.4)), 0.08, 3
        if self._wrong_side(centre, 0.4) >= 0.003:
            centre = zero
            if not is_known:
                centre = min(SHIFTS, key=lambda x: self._wrong_side(x, 0.25))
                width, beyond = 0.25, 8
        centre = zero + _wrapped(centre - zero)
        self.shifts = centre + _wrapped(SHIFTS - centre)
        self.aliased = beyond * self._wrong_side(centre, width)

    def weights(self, count: int, position: float) -> tuple[np.ndarray, float]:
        """Of samples at 0, -1, ..., and the share of the power that they miss."""
        samples = np.exp(-2j * np.pi * np.outer(self.shifts, np.arange(count)))
        target = np.exp(2j * np.pi * self.shifts * position)
        scale = np.sqrt(self.shares + self.floor / 64)
        found = np.linalg.lstsq(scale[:, None] * samples, scale * target)[0]
        return found, self.shares @ abs(target - samples @ found) ** 2 + self._aliasing(position)

    def change(self, distance: float) -> float:
        kept = abs(self.shares @ np.exp(2j * np.pi * self.shifts * distance))
        return float(2 * max(self.shares.sum() - kept, 0) + self._aliasing(min(distance, 0.5)))

    def _aliasing(self, position: float) -> Any:
        return 4 * np.sin(np.pi * position) ** 2 * self.aliased

    def _wrong_side(self, centre: float, width: float) -> Any:
        from_cut = 0.5 - abs(_wrapped(SHIFTS - centre))
        return self.shares @ np.cos(np.pi / 2 * np.minimum(from_cut / width, 1)) ** 2 / 2


def _wrapped(turns: Any) -> Any:
    return (turns + 0.5) % 1 - 0.5

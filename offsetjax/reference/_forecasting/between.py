"""A filter for a time between soundings, by weighted least squares over Doppler shifts."""

from typing import Any

import numpy as np

from offsetjax._problem.forecast import ORDER
from offsetjax.reference._forecasting.arithmetic import ratio
from offsetjax.reference._forecasting.taps import RIDGE, Fit


def fractional_filter(
    fit: Fit, ahead: float, rotation: complex, unlocked: bool
) -> tuple[np.ndarray, float]:
    shifts = np.linspace(-0.5, 0.5, 256, endpoint=False) + 0.5 / 256
    past = np.exp(-2j * np.pi * np.outer(shifts, np.arange(ORDER + 1)))
    spectrum = (abs(1 - fit.filter @ past[:, 1:].T) ** 2 + 1e-6) ** -1.25
    spectrum /= spectrum.sum(1, keepdims=True)
    signal = np.maximum(spectrum - 1 / np.mean(1 / spectrum, 1, keepdims=True), 0)
    user_spectrum = ratio(fit.power @ signal, fit.power.sum())

    def wrong_side(centre: float, width: float) -> Any:
        from_cut = abs((shifts - centre) % 1 - 0.5)
        return np.cos(np.pi / 2 * np.minimum(from_cut / width, 1)) ** 2 / 2

    centre, width, margin = min(shifts, key=lambda x: wrong_side(x, 0.4) @ user_spectrum), 0.01, 1
    if wrong_side(centre, 0.4) @ user_spectrum >= 0.003:
        centre = np.angle(rotation) / (2 * np.pi)
        if unlocked:
            centre, width, margin = (
                min(shifts, key=lambda x: wrong_side(x, 0.25) @ user_spectrum),
                0.25,
                8,
            )

    offset, wrong = (shifts - centre + 0.5) % 1 - 0.5, wrong_side(centre, 0.01)
    near, far = (
        np.exp(2j * np.pi * ahead * (centre + x)) for x in (offset, offset - np.sign(offset))
    )
    target, past = (1 - wrong) * near + wrong * far, past[:, :ORDER]
    gram = past.conj().T @ (spectrum[..., None] * past) + RIDGE * np.eye(ORDER)
    found = np.linalg.solve(gram, ((signal * target) @ past.conj())[..., None])[..., 0]
    return found, 4 * np.sin(np.pi * ahead) ** 2 * margin * (
        wrong_side(centre, width) @ user_spectrum
    )

"""Each handset's strongest layers, by the singular value decomposition."""

import numpy as np
from numpy.typing import ArrayLike

from offsetjax._problem import checks
from offsetjax._result import Layers


def layers(h: ArrayLike, count: int) -> Layers[np.ndarray]:
    """Takes the arguments of `offsetjax.layers`, and computes in float64 whatever `h` holds.

    The rank is judged as in `numpy.linalg.matrix_rank`, in the precision of `h`.
    """
    h, count = checks.check_layers(h, count)
    tolerance = max(h.shape[-2:]) * np.finfo(np.result_type(h.dtype, np.complex64)).eps
    h = np.asarray(h, complex)
    h = np.where(np.isfinite(h).all((-2, -1), keepdims=True), h, 0)
    left, values, _ = np.linalg.svd(h, full_matrices=False)
    found = left.conj().mT
    power = abs(found) ** 2
    first = np.argmax(power >= power.max(-1, keepdims=True) / 3, axis=-1, keepdims=True)
    found = found * np.exp(-1j * np.angle(np.take_along_axis(found, first, -1)))
    found *= (values > tolerance * values[..., :1])[..., None]

    *batch, handsets, receive, antennas = h.shape
    combiners = np.zeros((*batch, handsets, count, receive), complex)
    combiners[..., : found.shape[-2], :] = found[..., :count, :]
    return Layers((combiners @ h).reshape(*batch, handsets * count, antennas), combiners)

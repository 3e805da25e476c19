"""Blocks of NR's LDPC code, by Sionna's encoder, QAM mapper, demapper and decoder."""

import math
import warnings

import numpy as np

ITERATIONS = 20
_LOWEST_RATE = 1 / 5  # of Sionna's encoder. Below it the coded bits repeat, as in NR
_BITS_AT_ONCE = 2**17


class Code:
    """One code block that fills `symbols` symbols at one MCS."""

    def __init__(self, bits_in_symbol: int, rate_in_1024: float, symbols: int) -> None:
        from sionna.phy import mapping
        from sionna.phy.fec import ldpc

        self.bits = math.floor(symbols * bits_in_symbol * rate_in_1024 / 1024)
        most = math.floor(self.bits / _LOWEST_RATE / bits_in_symbol)
        self._distinct, self._symbols = min(symbols, most), symbols
        with warnings.catch_warnings(action="ignore"):
            self._encoder = ldpc.LDPC5GEncoder(
                self.bits, self._distinct * bits_in_symbol, num_bits_per_symbol=bits_in_symbol
            )
        self._decoder = ldpc.LDPC5GDecoder(self._encoder, num_iter=ITERATIONS)
        self._mapper = mapping.Mapper("qam", bits_in_symbol)
        self._demapper = mapping.Demapper("app", "qam", bits_in_symbol)

    def draw(self, rng: np.random.Generator, blocks: int) -> tuple[np.ndarray, np.ndarray]:
        """Random messages `(block, bit)`, and their symbols `(block, symbol)` of unit power."""
        import torch

        messages = rng.integers(0, 2, (blocks, self.bits)).astype(np.float32)
        symbols = self._mapper(self._encoder(torch.from_numpy(messages))).cpu().numpy()
        return messages, symbols[:, np.arange(self._symbols) % self._distinct]

    def arrives(self, messages: np.ndarray, equalized: np.ndarray, sinr: np.ndarray) -> np.ndarray:
        """Whether each block decodes without a wrong bit. The receiver knows each symbol's SINR."""
        step = max(_BITS_AT_ONCE // self._encoder.n, 1)
        parts = (slice(start, start + step) for start in range(0, len(messages), step))
        return np.concatenate(
            [
                (self._decoded(equalized[part], sinr[part]) == messages[part]).all(1)
                for part in parts
            ]
        )

    def _decoded(self, equalized: np.ndarray, sinr: np.ndarray) -> np.ndarray:
        import torch

        def over_repeats(x: np.ndarray) -> np.ndarray:
            padded = np.pad(x, [(0, 0), (0, -self._symbols % self._distinct)])
            return padded.reshape(len(x), -1, self._distinct).sum(1)

        combined = over_repeats(sinr) + 1e-12
        received = torch.from_numpy((over_repeats(sinr * equalized) / combined).astype("c8"))
        ratios = self._demapper(received, torch.from_numpy((1 / combined).astype("f")))
        return self._decoder(ratios).cpu().numpy()


def on_symbols(by_tone: np.ndarray, symbols: int) -> np.ndarray:
    """From `(block, tone, ...)` to `(block, symbol, ...)`: a block fills the tones first."""
    return by_tone[:, np.arange(symbols) % by_tone.shape[1]]


def noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)

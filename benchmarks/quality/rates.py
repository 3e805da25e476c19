"""Compare the sum rate for a perfect estimate with WMMSE's (Shi, Razaviyayn, Luo and He, 2011).

Writes rates.json.
"""

from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from offsetjax import reference

# Users, antennas, and the total power over the noise in dB.
CASES = [(8, 64, 10), (8, 8, 10), (8, 8, 30), (32, 8, 10)]
_MOST_ROUNDS, _TOLERANCE = 20_000, 1e-9


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("rates", __doc__, "one case on 8 channels")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    channels, cases = (8, CASES[1:2]) if options.quick else (100, CASES)
    rows = [_compare(channels, *case) for case in cases]
    reporting.print_table(
        f"Sum rate on {channels} Rayleigh channels, in bit/s/Hz.",
        ("Users x antennas", "SNR (dB)", "Ours", "WMMSE", "Worst ratio", "Users served"),
        [
            (
                f"{row['users']} x {row['antennas']}",
                str(row["snr_db"]),
                *(f"{row[name]:.2f}" for name in ("ours", "wmmse", "worst_ratio")),
                f"{row['served']:.1f}",
            )
            for row in rows
        ],
    )
    record = options.out / "rates.json"
    write_record(record, {"quick": options.quick, "channels": channels, "rows": rows})
    print(f"Wrote {record}")
    return 0


def wmmse(h: np.ndarray, noise: float, weights: Any = 1.0) -> np.ndarray:
    """Beamformers of unit total power, from RZF, once no sum rate of the batch moves any more."""
    h = h.astype(complex)
    gram, eye = h @ h.conj().mT, np.eye(h.shape[1])
    x, last = np.linalg.inv(gram + len(eye) * noise * eye), 0
    for _ in range(_MOST_ROUNDS):
        x /= np.sqrt(np.sum(x.conj() * (gram @ x), (1, 2), keepdims=True).real)
        gains = gram @ x
        own, received = gains.diagonal(0, 1, 2), np.sum(abs(gains) ** 2, -1) + noise
        receivers, errors = own / received, 1 - abs(own) ** 2 / received
        rate = -np.sum(weights * np.log(errors), -1)
        if (abs(rate - last) <= _TOLERANCE * rate).all():
            break
        prices, last = weights / errors * abs(receivers) ** 2, rate
        matrix = prices[:, :, None] * gram + noise * prices.sum(1)[:, None, None] * eye
        x = np.linalg.inv(matrix) * (weights / errors * receivers)[:, None]
    w = h.conj().mT @ x
    return np.asarray(w / np.linalg.norm(w, axis=(1, 2), keepdims=True))


def _compare(channels: int, users: int, antennas: int, snr_db: float) -> dict[str, Any]:
    h = np.asarray(oj.channels.rayleigh(jax.random.key(0), (channels, users, antennas)))
    noise = 10 ** (-snr_db / 10)
    p = oj.precode_for_rate(h, total_power=1, noise_power=noise, error_variance=0.0, outage=0.1)
    ours = np.log2(1 + np.asarray(p.sinr, float)).sum(-1)
    theirs = np.log2(1 + reference.sinr(h, wmmse(h, noise), noise_power=noise)).sum(-1)
    return {
        "users": users,
        "antennas": antennas,
        "snr_db": snr_db,
        "ours": float(ours.mean()),
        "wmmse": float(theirs.mean()),
        "worst_ratio": float((ours / theirs).min()),
        "served": float(p.served.sum(-1).mean()),
    }

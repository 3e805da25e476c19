"""The threshold and the beta of every MCS in NR's tables 1 and 2, measured with real LDPC blocks.

Needs Sionna 2, and takes about half an hour. Writes mcs_tables.json, and prints the rows of
offsetjax/_problem/nr_tables.py.
"""

import numpy as np
import scipy.optimize
import scipy.special

from benchmarks.band import ldpc
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.speed.rivals import sionna_versions
from offsetjax._problem import nr_tables

SYMBOLS, TONES, LOST_AT_THRESHOLD, SEED = 1008, 48, 0.01, 77
# A tone's SINR is the mean power of so many Rayleigh paths. Precoded links are among the flatter.
DIVERSITIES = (1, 2, 4, 8)
_FLAT_BLOCKS, _FADED_BLOCKS, _BATCH = 400, 300, 20


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("mcs_tables", __doc__, "one MCS on few blocks")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    if not (sionna := sionna_versions()):
        parser.error("this needs Sionna 2: pip install sionna-no-rt")

    schemes = (
        [(4, 490)] if options.quick else sorted({*nr_tables.schemes(1), *nr_tables.schemes(2)})
    )
    rows = []
    for bits, rate in schemes:
        row = measure(bits, rate, 0.3 if options.quick else 1)
        rows.append({"bits_in_symbol": bits, "rate_in_1024": rate, **row})
        print(f"({bits}, {rate}): ({row['threshold_db']:.2f}, {row['beta']:.3g}),", flush=True)
    record = options.out / "mcs_tables.json"
    write_record(record, {"sionna": sionna, "symbols": SYMBOLS, "rows": rows})
    print(f"Wrote {record}")
    return 0


def measure(bits: int, rate: float, effort: float = 1) -> dict[str, float]:
    """The waterfall on a flat channel, and then the beta that puts faded blocks on the same one."""
    code, rng = ldpc.Code(bits, rate, SYMBOLS), np.random.default_rng([SEED, bits, int(2 * rate)])
    middle, width = _waterfall(code, rng, int(effort * _FLAT_BLOCKS))
    beta, faded_width = _beta(code, rng, int(effort * _FADED_BLOCKS), middle, width)
    threshold = middle - width * scipy.special.ndtri(LOST_AT_THRESHOLD)
    return {
        "threshold_db": float(threshold),
        "beta": float(beta),
        "half_lost_db": float(middle),
        "width_db": float(width),
        "faded_width_db": float(faded_width),
    }


def effective_db(sinr: np.ndarray, beta: float) -> np.ndarray:
    """By EESM, over the last axis."""
    return 10 * np.log10(-beta * scipy.special.logsumexp(-sinr / beta, -1, 1 / sinr.shape[-1]))


def _sent(code: ldpc.Code, rng: np.random.Generator, by_tone: np.ndarray) -> np.ndarray:
    messages, symbols = code.draw(rng, len(by_tone))
    sinr = ldpc.on_symbols(by_tone, SYMBOLS)
    return code.arrives(messages, symbols + ldpc.noise(rng, sinr.shape) / np.sqrt(sinr), sinr)


def _surprise(margin: np.ndarray, arrived: np.ndarray) -> float:
    """The negative log-likelihood, if a block arrives with the normal probability of its margin."""
    return float(-scipy.special.log_ndtr(np.where(arrived, margin, -margin)).sum())


def _waterfall(code: ldpc.Code, rng: np.random.Generator, blocks: int) -> tuple[float, float]:
    """The SINR in dB at which half the blocks are lost, and the deviation around it."""
    middle, width = 10 * np.log10(2 ** (code.bits / SYMBOLS) - 1) + 2, 1.0
    levels, arrived = np.zeros(0), np.zeros(0, bool)
    for _ in range(blocks // _BATCH):
        # Most are sent where few are lost, since the threshold lies there.
        new = middle + width * np.linspace(-1.5, 2.5, _BATCH)
        levels = np.append(levels, new)
        arrived = np.append(arrived, _sent(code, rng, 10 ** (new[:, None] / 10)))
        middle, width = scipy.optimize.minimize(
            lambda x, levels, arrived: _surprise((levels - x[0]) / x[1], arrived),
            [middle, width],
            (levels, arrived),
            "Nelder-Mead",
            bounds=[(middle - 3, middle + 3), (max(width / 2, 0.05), 2)],
        ).x
    return middle, width


def _beta(
    code: ldpc.Code, rng: np.random.Generator, blocks: int, middle: float, width: float
) -> tuple[float, float]:
    """The likeliest beta, and the deviation of the waterfall in effective SINR."""
    beta = max(10 ** (middle / 10) / 2, 1.5)
    profiles, arrived, width = np.zeros((0, TONES)), np.zeros(0, bool), 2 * width
    for _ in range(blocks // _BATCH):
        diversity = np.resize(DIVERSITIES, _BATCH)[:, None]
        new = rng.gamma(diversity, 1 / diversity, (_BATCH, TONES))
        wanted = middle + width * rng.uniform(-2, 2, _BATCH)
        for _ in range(50):
            new *= 10 ** ((wanted - effective_db(new, beta))[:, None] / 10)
        profiles, arrived = np.vstack([profiles, new]), np.append(arrived, _sent(code, rng, new))
        beta, width = scipy.optimize.minimize(
            lambda x, profiles, arrived: _surprise(
                (effective_db(profiles, x[0]) - middle) / x[1], arrived
            ),
            [beta, width],
            (profiles, arrived),
            "Nelder-Mead",
            bounds=[(beta / 1.5, beta * 1.5), (max(width / 1.5, 0.05), 2)],
        ).x
    return beta, width

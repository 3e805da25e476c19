"""The least limit on each antenna at which the budget design still reaches an offset.

It is set against the hottest antenna of `precode`, and against the conic solver with the same
limits. Needs the conic extra. Writes antenna_limits.json.
"""

from typing import Any

import cvxpy as cp
import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record

LINK: dict[str, Any] = {"sinr_db": 6.0, "noise_power": 0.01, "error_variance": 0.01}
OFFSET = 2.33
# Users, antennas, channels, and how many of them the conic solver is given.
CASES = [(4, 8, 200, 30), (8, 64, 200, 0), (16, 64, 200, 0)]
_HALVINGS = 12


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("antenna_limits", __doc__, "the smallest size on 4 channels")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    rows = [_measure(*case) for case in ([(4, 8, 4, 2)] if options.quick else CASES)]
    figures = ("gain_db", "extra_power_db", "median_gap_db", "worst_gap_db")
    reporting.print_table(
        f"On Rayleigh channels at offset {OFFSET}, in dB; medians unless they say otherwise.",
        ("Users x antennas", "Below `precode`'s hottest", "More in total", "Above conic", "Worst"),
        [
            (
                f"{row['users']} x {row['antennas']}",
                *(reporting.shown(row[x], ".2f") for x in figures),
            )
            for row in rows
        ],
    )
    record = options.out / "antenna_limits.json"
    write_record(
        record, {"quick": options.quick, "solver": reporting.solver_versions(), "rows": rows}
    )
    print(f"Wrote {record}")
    return 0


def least_limit(h: np.ndarray, hottest: np.ndarray, link: dict[str, Any] = LINK) -> np.ndarray:
    """By bisection, from 10 dB below `hottest` up to it."""
    low, high = hottest / 10, hottest
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        p = oj.precode_within_budget(h, **link, antenna_power=middle[:, None])
        enough = np.asarray(p.offset).min(-1) >= OFFSET
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def conic_limit(h: np.ndarray) -> float:
    """The semidefinite relaxation's least limit for one channel. No beamformers need less."""
    users, antennas = h.shape
    target, variance = 10 ** (LINK["sinr_db"] / 10), LINK["error_variance"]
    beams = [cp.Variable((antennas, antennas), hermitian=True) for _ in range(users)]
    sent, limit = sum(beams), cp.Variable()  # in the unit of the noise
    constraints = [beam >> 0 for beam in beams] + [cp.real(cp.diag(sent)) <= limit]
    for row, beam in zip(h.astype(complex), beams, strict=True):
        q = beam * (1 + 1 / target) - sent
        mean = cp.real(row @ q @ row.conj() + variance * cp.trace(q)) - 1
        parts = cp.hstack([(2 * variance) ** 0.5 * (q @ row.conj()), variance * cp.vec(q, "C")])
        constraints.append(mean >= OFFSET * cp.norm(cp.hstack([cp.real(parts), cp.imag(parts)])))
    return float(
        cp.Problem(cp.Minimize(limit), constraints).solve("CLARABEL") * LINK["noise_power"]
    )


def _measure(users: int, antennas: int, channels: int, solved: int) -> dict[str, Any]:
    h = np.asarray(oj.channels.rayleigh(jax.random.key(0), (channels, users, antennas)))
    plain = jax.device_get(oj.precode(h, **LINK, offset=OFFSET))
    plain.raise_on_failure()
    hottest = np.sum(abs(plain.w) ** 2, -1).max(-1)
    limit = least_limit(h, hottest)
    spent = oj.precode_within_budget(h, **LINK, antenna_power=limit[:, None]).power.sum(-1)
    gaps = 10 * np.log10(limit[:solved] / [conic_limit(each) for each in h[:solved]])
    return {
        "users": users,
        "antennas": antennas,
        "channels": channels,
        "gain_db": float(np.median(10 * np.log10(hottest / limit))),
        "extra_power_db": float(np.median(10 * np.log10(spent / plain.power.sum(-1)))),
        "median_gap_db": float(np.median(gaps)) if solved else None,
        "worst_gap_db": float(gaps.max()) if solved else None,
    }

"""Our plans through Sionna's whole downlink, to handsets that move. Counts the blocks that decode.

Needs Sionna 2, and takes about 20 minutes. Writes blocks.json, and exits with 1 if more than 15% of
the blocks are lost in any case, where 10% were asked for.
"""

import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj
from benchmarks.band import downlink
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.quality import urban_channels
from benchmarks.speed.rivals import sionna_versions
from offsetjax._problem import nr_tables
from offsetjax.cli._demo import cells

SUBCARRIERS, BLOCKS, TABLE, SEED, MOST_LOST = 288, 100, 2, 31, 0.15
# Sionna's encoder lacks the repetition that the slower ones need.
_FIRST_MCS = 3
_SLOTS_IN_DROP = 2


class Case(NamedTuple):
    receive: int
    resource_blocks: int  # that share a precoder
    kmh: int


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("blocks", __doc__, "one drop on a narrow band")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    if not (sionna := sionna_versions()):
        parser.error("this needs Sionna 2: pip install sionna-no-rt")

    cases, size = (
        [*itertools.starmap(Case, itertools.product((2, 4), (2, 4), (3, 30)))],
        (SUBCARRIERS, BLOCKS),
    )
    if options.quick:
        cases, size = cases[:1], (72, 1)
    rows = [case._asdict() | measure(case, *size) for case in cases]
    reporting.print_table(
        f"Transport blocks on {size[0]} subcarriers, of which {cells.BLOCK_ERROR:.0%} may be lost",
        ("Antennas", "Resource blocks", "km/h", "Blocks", "Lost", "By block_margin", "bit/s/Hz"),
        (
            (
                *(f"{x[name]}" for name in (*Case._fields, "blocks")),
                *(f"{x[name]:.1%}" for name in ("lost", "lost_by_margin")),
                f"{x['goodput']:.1f}",
            )
            for x in rows
        ),
    )
    record = options.out / "blocks.json"
    write_record(record, {"sionna": sionna, "rows": rows})
    print(f"Wrote {record}")
    return int(not all(row["lost"] <= MOST_LOST for row in rows))


def measure(case: Case, subcarriers: int, blocks: int) -> dict[str, Any]:
    """Drop after drop, in slots at any time between two soundings, until so many were sent."""
    rng, counts, slots = np.random.default_rng([SEED, *case]), np.zeros(4), 0
    frequencies = (np.arange(subcarriers) - subcarriers // 2) * downlink.SPACING
    columns = {name: x[_FIRST_MCS:] for name, x in vars(oj.McsTable.nr(TABLE)).items()}
    for response in urban_channels.responses(
        case.kmh, case.receive, cells.HISTORY + 1, SEED + sum(case)
    ):
        before = response(np.arange(cells.HISTORY), frequencies[:: cells.COMB])
        sounded = cells.soundings_of(cells.with_gains(before, case.receive))
        forecast = oj.predict(sounded, sounding_noise=cells.SOUNDING_NOISE)
        for slot in rng.choice(cells.SLOTS_IN_INTERVAL, _SLOTS_IN_DROP, replace=False):
            times = (
                slot + np.arange(downlink.SYMBOLS) / downlink.SYMBOLS
            ) / cells.SLOTS_IN_INTERVAL
            true = cells.with_gains(response(cells.HISTORY - 1 + times, frequencies), case.receive)
            plan = oj.precode_band(
                forecast.at(times[0], hold=times[-1] - times[0]),
                total_power=cells.BUDGET,
                noise_power=1.0,
                block_error=cells.BLOCK_ERROR,
                mcs_table=oj.McsTable(**columns),
                receive_antennas=case.receive,
                tone_group=case.resource_blocks * 12 // cells.COMB,
                subcarriers=subcarriers,
                symbols=downlink.DATA_SYMBOLS,
                max_layers=downlink.PORTS,
            )
            plan, slots = jax.device_get(plan), slots + 1
            if plan.served.any():
                decoded = downlink.send(rng, true, plan, nr_tables.schemes(TABLE)[_FIRST_MCS:])
                foreseen = (
                    np.asarray(oj.block_margin(true[len(true) // 2], plan, noise_power=1)) >= 0
                )
                counts += [x.sum() for x in (plan.served, decoded, foreseen, decoded * plan.bits)]
        if counts[0] >= blocks or slots > blocks:
            break
    sent, decoded, foreseen, bits = counts.tolist()
    return {
        "blocks": int(sent),
        "lost": 1 - decoded / max(sent, 1),
        "lost_by_margin": 1 - foreseen / max(sent, 1),
        "goodput": bits / slots / (subcarriers * downlink.DATA_SYMBOLS),
    }

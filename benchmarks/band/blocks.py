"""Real LDPC blocks, sent to moving users through our beams and at our MCS. Counts what decodes.

Needs Sionna 2, for its urban macro cell, its modem and its decoder. Writes blocks.json, and exits
with 1 if more than 15% of the blocks are lost in any case, where 10% were asked for.
"""

from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.band import ldpc
from benchmarks.band.mcs_tables import SYMBOLS
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.quality import urban_channels
from benchmarks.speed.rivals import sionna_versions
from offsetjax._problem import nr_tables
from offsetjax.cli._demo import cells

SPEEDS_KMH, DROPS, SLOTS, TABLE, SEED, MOST_LOST = (3, 30), 12, 8, 2, 31, 0.15
# Tones, and the hertz between them.
BANDS = {"46 MHz, 64 tones": (64, 720e3), "4.3 MHz, 12 tones": (12, 360e3)}


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("blocks", __doc__, "one drop on the narrow band")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    if not (sionna := sionna_versions()):
        parser.error("this needs Sionna 2: pip install sionna-no-rt")

    cases = [(band, kmh) for band in BANDS for kmh in SPEEDS_KMH]
    cases, size = (cases[-2:-1], (1, 4)) if options.quick else (cases, (DROPS, SLOTS))
    rows = [{"band": band, "kmh": kmh, **measure(*BANDS[band], kmh, *size)} for band, kmh in cases]
    reporting.print_table(
        f"Blocks of {SYMBOLS:,} symbols, of which {cells.BLOCK_ERROR:.0%} may be lost",
        ("Band", "km/h", "Blocks", "Lost by the decoder", "Lost by block_margin", "bit/s/Hz"),
        (
            (
                x["band"],
                f"{x['kmh']}",
                f"{x['blocks']}",
                *(f"{x[name]:.1%}" for name in ("lost", "lost_by_margin")),
                f"{x['goodput']:.1f}",
            )
            for x in rows
        ),
    )
    record = options.out / "blocks.json"
    write_record(record, {"sionna": sionna, "rows": rows})
    print(f"Wrote {record}")
    return int(not all(row["blocks"] and row["lost"] <= MOST_LOST for row in rows))


def measure(tones: int, spacing: float, kmh: int, drops: int, slots: int) -> dict[str, Any]:
    times, bandwidth = cells.HISTORY + slots, urban_channels.TONES * spacing
    h = urban_channels.draw("UMa", kmh, False, drops, times, SEED, bandwidth)[:, :, :tones]
    true, sounded, noise = cells.with_gains(h)
    forecast = oj.predict(sounded[:, : cells.HISTORY], sounding_noise=noise)
    rng, counts = np.random.default_rng(SEED), np.zeros(4)
    link = {"total_power": cells.BUDGET, "noise_power": 1.0, "block_error": cells.BLOCK_ERROR}
    for time in range(cells.HISTORY, times):
        plan = jax.device_get(oj.precode_band(forecast, mcs_table=TABLE, **link))
        decoded = send(rng, true[:, time], plan)
        foreseen = np.asarray(oj.block_margin(true[:, time], plan, noise_power=1)) >= 0
        counts += [x.sum() for x in (plan.served, decoded, foreseen, decoded * plan.rate)]
        forecast = forecast.update(sounded[:, time])
    sent, decoded, foreseen, bits = counts.tolist()
    return {
        "blocks": int(sent),
        "lost": 1 - decoded / max(sent, 1),
        "lost_by_margin": 1 - foreseen / max(sent, 1),
        "goodput": bits / drops / slots,
    }


def send(rng: np.random.Generator, h: np.ndarray, plan: oj.BandPlan) -> np.ndarray:
    """`(drop, user)`: whose block decodes. All users' symbols go out together, with a noise of 1.

    A receiver knows its own gain on each tone, and takes the other users' symbols for noise.
    """
    schemes = nr_tables.schemes(TABLE)
    codes = {m: ldpc.code(*schemes[m], SYMBOLS) for m in np.unique(plan.mcs[plan.served])}
    symbols, messages = np.zeros((*plan.mcs.shape, SYMBOLS), complex), {}
    for mcs, code in codes.items():
        messages[mcs], symbols[plan.mcs == mcs] = code.draw(rng, int((plan.mcs == mcs).sum()))

    gains = ldpc.on_symbols(h @ plan.w, SYMBOLS).transpose(0, 2, 3, 1)  # drop, user, beam, symbol
    received = (gains * symbols[:, None]).sum(2) + ldpc.noise(rng, symbols.shape)
    own = np.einsum("dkks->dks", gains)
    sinr = abs(own) ** 2 / (1 + (abs(gains) ** 2).sum(2) - abs(own) ** 2)
    equalized, decoded = received / np.where(own == 0, 1, own), np.zeros_like(plan.served)
    for mcs, code in codes.items():
        these = plan.mcs == mcs
        decoded[these] = code.arrives(messages[mcs], equalized[these], sinr[these])
    return decoded

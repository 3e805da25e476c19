"""Designs for forecasts from hard soundings, judged on the true channel in the slot that they meet.

Writes forecast_promise.json, and exits with 1 if any kind of draw sees over 2% outage for 1%, loses
over 15% of blocks for 10%, or has nobody served.
"""

import itertools
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness.recording import write_record
from benchmarks.harness.reporting import common_parser, make_folder, print_table, shown
from benchmarks.promise import radios

OUTAGE, MOST_OUTAGE, BLOCK_ERROR, MOST_LOST = 0.01, 0.02, 0.1, 0.15
_DROPS, _TONES_JUDGED = 8, 4
_SNRS = {"-10 to 5 dB": (-10, 5), "5 to 25 dB": (5, 25), "25 to 50 dB": (25, 50)}
# One fault or one pattern, or neither; and as often, several together.
_ALONE = [*((x, []) for x in radios.PATTERNS), *(("all at once", [x]) for x in radios.FAULTS)]
_TOGETHER = 7

Tallies = dict[str, Counter[str]]


def main(arguments: list[str]) -> int:
    parser = common_parser("forecast_promise", __doc__, "147 draws")
    parser.add_argument("--count", type=int, default=1470, help=f"draws, of {_DROPS} cells each")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.count < 1:
        parser.error("--count must be at least 1")
    make_folder(parser, options.out)
    count = min(options.count, 147) if options.quick else options.count
    rows = [row_of(*each) for each in tallied(count, options.seed).items()]
    print_table(
        f"{count:,} draws. Asked: an outage of {OUTAGE:.0%}, and {BLOCK_ERROR:.0%} of blocks lost.",
        ["Kind of draw", "Served on a tone", "Outage", "Served on a band", "Blocks lost"],
        ([row["kind"], *(shown(x, ".1%") for x in list(row.values())[1:])] for row in rows),
    )
    failed = [row["kind"] for row in rows if not holds(row)]
    record = options.out / "forecast_promise.json"
    write_record(record, {"count": count, "seed": options.seed, "rows": rows})
    print(f"{len(failed)} of {len(rows)} kinds fail", *failed, f"Wrote {record}", sep="\n")
    return 1 if failed else 0


def row_of(kind: str, tally: Counter[str]) -> dict[str, Any]:
    def share(part: str, whole: str) -> float | None:
        return tally[part] / tally[whole] if tally[whole] else None

    return {
        "kind": kind,
        "served": share("served", "tones"),
        "outage": share("missed", "served"),
        "scheduled": share("blocks", "users"),
        "lost": share("lost", "blocks"),
    }


def holds(row: dict[str, Any]) -> bool:
    if not (row["served"] and row["scheduled"]):
        return False
    return bool(row["outage"] <= MOST_OUTAGE and row["lost"] <= MOST_LOST)


def tallied(count: int, seed: int) -> Tallies:
    tallies: Tallies = defaultdict(Counter)
    with ThreadPoolExecutor(2) as pool:
        for kinds, tally in itertools.chain(*pool.map(lambda x: trial(x, seed), range(count))):
            for kind in kinds:
                tallies[kind] += tally
    order = [*radios.MOVEMENTS, *radios.CHANNELS, *_SNRS, *map(_size_name, radios.SIZES)]
    order += [*radios.PATTERNS, *radios.FAULTS, "several together"]
    order += ["next step", "between steps", "held", "noise given", "noise estimated"]
    return {kind: tallies[kind] for kind in order if kind in tallies}


def trial(index: int, seed: int) -> list[tuple[list[str], Counter[str]]]:
    """For each cell, the kinds that it belongs to, and its counts."""
    rng = np.random.default_rng([seed, index])
    size = radios.SIZES[index % len(radios.SIZES)]
    number = index // len(radios.SIZES) % (len(_ALONE) + _TOGETHER)
    if number < len(_ALONE):
        pattern, faults = _ALONE[number]
        trouble = faults[0] if faults else pattern
    else:
        pattern = rng.choice(list(radios.PATTERNS))
        faults = list(rng.choice(list(radios.FAULTS), 3, False))
        trouble = "several together"
    movement, channel = rng.choice(radios.MOVEMENTS), rng.choice(list(radios.CHANNELS))
    sent = rng.choice(["next step", "between steps", "held"])
    noise = rng.choice(["noise given", "noise estimated"])
    given = radios.draw(rng, (_DROPS, *size), movement, channel, pattern, faults)
    counts = _counts(rng, given, sent, noise == "noise given")
    kinds = [movement, channel, _size_name(size), trouble, sent, noise]
    return [
        (
            [*kinds, next(name for name, (low, high) in _SNRS.items() if low <= snr_db <= high)],
            Counter({name: int(x[drop]) for name, x in counts.items()}),
        )
        for drop, snr_db in enumerate(given.snr_db)
    ]


def _size_name(size: tuple[int, int, int]) -> str:
    return f"{size[1]} x {size[2]} on {size[0]} tone{'s' * (size[0] > 1)}"


def _counts(
    rng: np.random.Generator, given: radios.Draw, sent: str, knows_noise: bool
) -> dict[str, np.ndarray]:
    y, first = given.soundings, radios.HISTORY * given.period
    noise = 10 ** (-given.snr_db[:, None] / 10) if knows_noise else None
    forecast, found = oj.predict(y[:, :2], sounding_noise=noise), []
    power = 10 ** rng.uniform(1, 3.5, len(y)) / y.shape[-1]
    turns = rng.integers(given.period, size=radios.JUDGED)
    judged = first + given.period * np.arange(radios.JUDGED) + turns
    for step in range(2, judged[-1] + 1):
        if step in judged:
            time = 1.0 if sent == "next step" else rng.uniform(0, 1)
            hold = rng.uniform(0, 1 - time) if sent == "held" else 0.0
            true = given.true(step - 1 + time + hold * rng.random()).astype("c8")
            found.append(_judged(rng, forecast.at(time, hold), true, power))
        forecast = forecast.update(y[:, step])
    return jax.tree.map(lambda *each: np.sum(each, 0), *found)  # type: ignore[no-any-return]


def _judged(
    rng: np.random.Generator, forecast: oj.Forecast, true: np.ndarray, power: np.ndarray
) -> dict[str, np.ndarray]:
    """A design for rate is the hardest to keep, since each user is at the edge of its promise."""
    tones = rng.permutation(true.shape[1])[:_TONES_JUDGED]
    h, error = jax.tree.map(lambda x: np.asarray(x)[:, tones], (forecast.h, forecast.error))
    p = jax.device_get(
        oj.precode_for_rate(h, **error, total_power=power[:, None], noise_power=1, outage=OUTAGE)
    )
    missed = p.served & (np.asarray(oj.sinr(true[:, tones], p.w, noise_power=1)) < p.sinr)
    plan = oj.precode_band(forecast, total_power=power, noise_power=1, block_error=BLOCK_ERROR)
    blocks, margin = jax.device_get((plan.served, oj.block_margin(true, plan, noise_power=1)))
    counted = {"tones": p.served | True, "served": p.served, "missed": missed}
    counted |= {"users": blocks | True, "blocks": blocks, "lost": blocks & ~(margin >= 0)}
    return {name: x.reshape(len(x), -1).sum(1) for name, x in counted.items()}

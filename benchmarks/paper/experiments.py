"""Repeat the paper's experiments. Each writes paper_NAME.json and .png, and prints its tables."""

import json
import time

import jax

from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.paper import antennas, designs, loadings

EXPERIMENTS = {"designs": designs, "loadings": loadings, "antennas": antennas}


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("paper", __doc__, "a few realizations")
    parser.add_argument("--only", choices=EXPERIMENTS, help="run this experiment alone")
    parser.add_argument(
        "--redraw", action="store_true", help="measure nothing: use the JSON files in --out"
    )
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    for name in [options.only] if options.only else EXPERIMENTS:
        experiment, record = EXPERIMENTS[name], options.out / f"paper_{name}.json"
        if not options.redraw:
            start = time.process_time()
            with jax.enable_x64(True):
                results = experiment.measure(options.quick)
            seconds = time.process_time() - start
            write_record(record, {"quick": options.quick, "cpu_seconds": seconds, **results})
        elif not record.exists():
            parser.error(f"--redraw needs {record}; run without it first")
        results = json.loads(record.read_text())
        experiment.print_tables(results)
        experiment.plot(results, record.with_suffix(".png"))
        print(f"Results are in {record} and {record.with_suffix('.png')}\n")
    return 0

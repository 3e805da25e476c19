"""`python -m benchmarks` lists the benchmarks, and `python -m benchmarks NAME` runs one."""

import importlib
import os
import sys

BENCHMARKS = {
    "fused": ("speed.fused", "Each fused job beside RZF in Intel MKL, and a 5G slot"),
    "carrier": ("speed.carrier", "The update and the band of one carrier, in real time"),
    "speed": ("speed.default", "Least power beside plain JAX, PyTorch, Sionna and a bare copy"),
    "other_designs": ("speed.other_designs", "The other designs, each beside its usual rival"),
    "factor": ("speed.factor", "Time and memory of the error-aware design"),
    "scaling": ("speed.scaling", "Time against antennas, users and batch size, with a plot"),
    "streaming": ("speed.streaming", "Time and memory of the command on large files"),
    "gpu": ("gpu.launches", "Launches, waits and bytes of each design, compiled for a GPU"),
    "cuda": ("gpu.kernel", "Registers, stack and compiling time of the CUDA kernel"),
    "forecast_cost": ("speed.forecast_cost", "Time and memory of an update, at ten times the size"),
    "forecast": ("quality.forecast", "A forecast's error and outage against speed, with a plot"),
    "goodput": (
        "band.goodput",
        "Goodput against speed, beside RZF with an outer loop, with a plot",
    ),
    "blocks": ("band.blocks", "Our plans through Sionna's whole downlink, to handsets that move"),
    "mcs_tables": ("band.mcs_tables", "The thresholds and betas of NR's MCS, by real LDPC blocks"),
    "ageing": ("quality.ageing", "The outage seen on Sionna's 3GPP channels as they age"),
    "designs": ("quality.designs", "Feasibility, power and true outage of every design"),
    "optimum": ("quality.optimum", "The optimal directions against the conic solver"),
    "rates": ("quality.rates", "The sum rate beside a converged WMMSE"),
    "antenna_limits": ("quality.antenna_limits", "How far the hottest antenna can be lowered"),
    "refinement": ("quality.refinement", "How far refine lowers the true outage"),
    "promise": (
        "promise.trials",
        "Whether OK is kept, on a million hard realizations of each design",
    ),
    "forecast_promise": ("promise.forecasts", "Whether a forecast's error holds on hard soundings"),
    "paper": ("paper.experiments", "The paper's experiments"),
}


def main(arguments: list[str]) -> int:
    if arguments and arguments[0] in BENCHMARKS:
        module = importlib.import_module(f"benchmarks.{BENCHMARKS[arguments[0]][0]}")
        return module.main(arguments[1:])
    print("usage: python -m benchmarks NAME [--quick] [--out DIR] [--help]\n")
    for name, (_, summary) in BENCHMARKS.items():
        print(f"  {name:<18}{summary}")
    return 0 if arguments in ([], ["-h"], ["--help"]) else 2


if __name__ == "__main__":
    # JAX would otherwise reserve most of a GPU, which PyTorch and the memory runs need too.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(main(sys.argv[1:]))

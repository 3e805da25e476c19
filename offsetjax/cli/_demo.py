"""`offsetjax demo`: a short tour of the public interface."""

import time
from typing import Any

import jax
import numpy as np
import typer

import offsetjax as oj

_REALIZATIONS, _USERS, _ANTENNAS = 4096, 8, 64
_LINK: dict[str, Any] = {"sinr_db": 6.0, "noise_power": 1.0, "error_nmse_db": -20.0}
_OUTAGE = 0.01
_CHECKED, _SAMPLES = 16, 2000


def demo() -> None:
    """Precode random channels and check the outage by Monte Carlo."""
    channel_key, error_key = jax.random.split(jax.random.key(0))
    h = oj.channels.rayleigh(channel_key, (_REALIZATIONS, _USERS, _ANTENNAS))
    typer.echo(
        f"Channels  {_REALIZATIONS} Rayleigh realizations of {_USERS} users x {_ANTENNAS} "
        f"antennas, estimation error {_LINK['error_nmse_db']:g} dB\n"
        f"Target    SINR {_LINK['sinr_db']:g} dB with outage {_OUTAGE:.0%}, "
        f"at noise power {_LINK['noise_power']:g}"
    )

    # An outage of one half asks for no margin. Coming first, this call also does the compiling.
    no_margin, first_seconds = _timed_precode(h, 0.5)
    robust, seconds = _timed_precode(h, _OUTAGE)
    typer.echo(
        f"Feasible  {np.asarray(robust.ok).sum()} of {_REALIZATIONS}\n"
        f"Time      {seconds * 1e3:.1f} ms on {jax.default_backend()}, "
        f"after a first call of {first_seconds:.1f} s that compiles\n"
        f"Outage    by Monte Carlo, on the first {_CHECKED} realizations "
        f"with {_SAMPLES} errors for each user"
    )

    for name, precoder in (("robust", robust), ("no margin", no_margin)):
        sample = np.asarray(h)[:_CHECKED], np.asarray(precoder.w)[:_CHECKED]
        outage = np.mean(
            np.asarray(oj.simulate_outage(error_key, *sample, **_LINK, samples=_SAMPLES))
        )
        power = np.median(np.asarray(precoder.power).sum(-1)[np.asarray(precoder.ok)])
        typer.echo(f"          {name:<10}{outage:7.2%} at median total power {power:#.4g}")
    typer.echo("For your own channels, see: offsetjax precode --help")


def _timed_precode(h: jax.Array, outage: float) -> tuple[oj.Precoder, float]:
    start = time.perf_counter()
    precoder = jax.block_until_ready(oj.precode(h, **_LINK, outage=outage))
    return precoder, time.perf_counter() - start

"""The same ageing channels under three beliefs about their error."""

import time
from typing import Any

import jax
import numpy as np
import typer

import offsetjax as oj

_DROPS, _SOUNDINGS, _TONES, _USERS, _ANTENNAS = 16, 8, 16, 8, 64
_SINR_DB, _OUTAGE, _MARGIN_DB, _NOISE_DB, _SPEED = 9.0, 0.01, 6.0, -25.0, 1.0


def show() -> None:
    """Precode channels that age, and count who misses the target when the beams arrive."""
    typer.echo(
        f"Channels  {_DROPS} drops of {_USERS} users x {_ANTENNAS} antennas on {_TONES} tones, "
        f"walking at {_SPEED:g} m/s, sounded every 5 ms\n"
        f"Target    SINR {_SINR_DB:g} dB with outage {_OUTAGE:.0%}, on the channel 5 ms after the "
        "last sounding\n"
    )
    paths, noise = jax.random.split(jax.random.key(0))
    shape = (_DROPS, _SOUNDINGS + 1, _TONES, _USERS, _ANTENNAS)
    true = np.asarray(oj.channels.multipath(paths, shape, speed=_SPEED))
    sounded = np.asarray(oj.channels.add_error(noise, true[:, :-1], error_nmse_db=_NOISE_DB))
    before, after = (
        x.reshape(_DROPS, 1, -1, *shape[-2:]) for x in (sounded[:, :-1], sounded[:, 1:])
    )
    gain, variance, factor = jax.device_get(oj.learn_error(before, after))
    h, whole = gain[..., None] * sounded[:, -1], variance + np.sum(abs(factor) ** 2, -2).mean(-1)

    link: dict[str, Any] = {"sinr_db": _SINR_DB, "noise_power": 1.0, "outage": _OUTAGE}
    designs: dict[str, dict[str, Any]] = {
        f"Fixed margin of {_MARGIN_DB:g} dB": {
            "sinr_db": _SINR_DB + _MARGIN_DB,
            "error_variance": 0 * whole,
        },
        "White error of the right size": {"error_variance": whole},
        "Learnt error": {
            "error_variance": variance,
            "error_factor": factor,
        },
    }
    typer.echo(
        f"{'Design':<31}{'Solved':>7}{'Outage seen':>13}{'Median power':>14}{'Time each':>12}"
    )
    for name, options in designs.items():
        typer.echo(f"{name:<31}", nl=False)
        typer.echo(_judged(h, true[:, -1], link | options))
    typer.echo(f"\nTimes are on the {jax.default_backend()}, after a first call that compiles.")


def _judged(h: np.ndarray, true: np.ndarray, options: dict[str, Any]) -> str:
    precoder = jax.device_get(oj.precode(h, **options))
    start = time.perf_counter()
    jax.block_until_ready(oj.precode(h, **options))
    microseconds = 1e6 * (time.perf_counter() - start) / precoder.status.size
    sinr = np.asarray(oj.sinr(true, precoder, noise_power=options["noise_power"]))
    outage = np.mean(sinr[precoder.ok] < 10 ** (_SINR_DB / 10))
    power = 10 * np.log10(np.median(precoder.power.sum(-1)[precoder.ok]))
    return f"{precoder.ok.mean():>7.0%}{outage:>13.1%}{power:>11.1f} dB{microseconds:>9,.0f} us"

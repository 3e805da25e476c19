"""Every job that the kernel fuses, as a function of a channel and its link."""

import jax
import numpy as np
from support import awkward_problem, broken_promise, factor_for, gaussian, on_host, sent

import offsetjax as oj


def _untargeted(link):
    return {name: value for name, value in link.items() if name != "sinr_db"}


def _beams(h, link):
    known = np.nan_to_num(h.astype(complex))
    w = (
        np.linalg.pinv(known, rtol=1e-2)
        * 3
        * np.sqrt(link["noise_power"] * 10 ** (link["sinr_db"] / 10))[:, None]
    )
    return w.astype(h.dtype)


def _within(h, link, budget, **options):
    return oj.precode_within_budget(h, **link, **budget, **options)


def _for_rate(h, link, budget, **options):
    weights = 1 + np.arange(h.shape[1]) % 3
    return oj.precode_for_rate(
        h, **_untargeted(link), **budget, outage=0.05, weights=weights, **options
    )


JOBS = {
    "power": lambda h, link, budget: oj.precode(h, **link, outage=0.01, outage_model="gaussian"),
    "exact": lambda h, link, budget: oj.precode(h, **link, outage=0.01),
    "budget": lambda *given: _within(*given, min_offset=2, max_offset=9),
    "max_outage": lambda *given: _within(*given, max_outage=0.01),
    "sum": _for_rate,
    "fair": lambda *given: _for_rate(*given, objective="fair"),
    "outage": lambda h, link, budget: oj.outage_probability(h, _beams(h, link), **link),
    "assured": lambda h, link, budget: oj.assured_sinr(
        h, _beams(h, link), **_untargeted(link), outage=0.01
    ),
}


def problem(rng, shape, dtype, form="white", awkward=False):
    """`form` may hold "factor" and "limits"."""
    size, _, antennas = shape
    if awkward:
        h, link = awkward_problem(rng, shape, dtype)
    else:
        h = gaussian(rng, shape, dtype)
        link = {
            "sinr_db": rng.uniform(-3, 6, shape[:2]) - 10 * (shape[1] > antennas / 2),
            "noise_power": 0.05,
            "error_variance": 0.005,
        }
    link = {name: np.broadcast_to(value, shape[:2]) for name, value in link.items()}
    if "factor" in form:
        link["error_factor"] = factor_for(rng, h, 0.06, min(3, antennas))
    lone = link["noise_power"][:, 0] / np.mean(abs(h.astype(complex)) ** 2, (1, 2))
    real = np.finfo(dtype).dtype
    budget = {"total_power": (lone * 10 ** rng.uniform(0, 5 if awkward else 2, size)).astype(real)}
    if "limits" in form:
        limit = budget["total_power"][:, None] / antennas * rng.uniform(0.5, 2, (size, antennas))
        budget["antenna_power"] = (limit * (rng.random(limit.shape) > 0.03)).astype(real)
    return h, link, budget


def run(job, given):
    return on_host(JOBS[job](*given))


def assert_promise(job, given, p):
    h, link, budget = given
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(p))
    if p.sinr is not None:
        link = link | {"sinr_db": 10 * np.log10(p.sinr + ~p.served, dtype=float)}
    assert broken_promise(h, p, **link).max() <= 1
    if job not in ("power", "exact"):
        assert (sent(p.w).sum(-1) <= budget["total_power"]).all()
        assert (sent(p.w) <= budget.get("antenna_power", np.inf)).all()

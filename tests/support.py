"""Inputs and float64 oracles for the tests. Compilation dominates, so tests share one shape."""

import re

import jax
import numpy as np
import pytest

import offsetjax as oj

SHAPE = (96, 4, 8)
DEFAULTS = {"sinr_db": 6.0, "noise_power": 0.05, "error_variance": 0.01, "offset": 2.33}
RULES = ("constant_offset", "hardening", "zf", "rzf", "mrt")
COLLECTIVES = re.compile("all-reduce|all-gather|all-to-all|collective-permute|reduce-scatter")


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def conic():
    """Skips the rest of the test where there is no conic solver."""
    return pytest.importorskip("offsetjax.conic", exc_type=ImportError)


def mesh_of(sizes, names, **options):
    """Skips the test where the default back end has too few devices, as with one GPU."""
    if jax.device_count() < np.prod(sizes):
        pytest.skip(f"needs {np.prod(sizes)} devices")
    return jax.make_mesh(sizes, names, **options)


def double_is_slow(test):
    """For a test whose program takes long to compile in each precision."""
    return pytest.mark.parametrize("dtype", ["complex64", *slow("complex128")], indirect=True)(test)


def gaussian(rng, shape=SHAPE, dtype=complex):
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)).astype(dtype)


def per_user(h, defaults=DEFAULTS, **given):
    """Arguments at their full shape, so that every test of one shape reuses one program."""
    values = {"active": True, **defaults, **given}
    return {
        name: np.broadcast_to(value, h.shape[:-1]) if name in (*DEFAULTS, "active") else value
        for name, value in values.items()
        if value is not None
    }


def precode(h, **given):
    return on_host(oj.precode(h, **per_user(h, **given)))


def on_host(result):
    return jax.tree.map(np.asarray, result)


def moments(h, w, sinr_db, noise_power, error_variance, loading="full", error_factor=None):
    """Mean, deviation and signal term of each constraint, from h and w alone."""
    h, w = np.asarray(h, complex), np.asarray(w, complex)
    shape, eye = h.shape[:-1], np.eye(h.shape[-2])
    target = np.broadcast_to(10 ** (np.asarray(sinr_db, float) / 10), shape)
    variance = np.broadcast_to(np.asarray(error_variance, float), shape)
    gains, cross = h @ w, variance[..., None, None] * (w.conj().mT @ w)[..., None, :, :]
    if error_factor is not None:
        seen = np.asarray(error_factor, complex) @ w[..., None, :, :]
        cross = cross + seen.conj().mT @ seen
    if loading == "simplified":
        cross = cross * eye
    signs = eye / target[..., None] - (1 - eye)
    terms = signs * (abs(gains) ** 2 + np.einsum("...jj->...j", cross).real)
    z = signs * gains
    square = 2 * np.einsum("...ki,...kij,...kj->...k", z, cross, z.conj()).real
    square += np.einsum("...ki,...kij,...kj->...k", signs, abs(cross) ** 2, signs)
    signal = np.einsum("...kk->...k", abs(gains) ** 2) / target
    return terms.sum(-1) - noise_power, np.sqrt(np.maximum(square, 0)), signal


def broken_promise(h, result, *link, **named):
    """Each served user's shortfall over what `OK` allows; above 1 breaks the promise."""
    served = np.asarray(result.served)
    h = np.where(served[..., None], h, 0)
    mean, deviation, signal = moments(h, result.w, *link, **named)
    allowed = np.maximum(0.01 * deviation, 1e-4 * signal)
    short = np.asarray(result.offset, float) * deviation - mean
    return np.where(served, short / np.where(served, allowed, 1), -np.inf)


def factor_for(rng, h, size=0.12, rank=2):
    """An error in few directions, of which one leans towards the user's own channel."""
    factor = size * gaussian(rng, (*h.shape[:-1], rank, h.shape[-1]))
    factor *= np.sqrt(np.mean(abs(h.astype(complex)) ** 2, -1))[..., None, None]
    factor[..., 0, :] += size / 2 * h
    return factor.astype(h.dtype)


def covariance_of(factor, variance=0.0):
    white = np.asarray(variance)[..., None, None] * np.eye(factor.shape[-1])
    return factor.conj().swapaxes(-1, -2) @ factor + white


def awkward_problem(rng, shape, dtype):
    """Channels and values over many scales, conditions and error sizes, down to none."""
    size, users, _ = shape

    def spread(low, high, count=1):
        return 10 ** rng.uniform(low, high, (size, count))

    h = gaussian(rng, shape)
    h[::4] = np.exp(1j * rng.uniform(-0.3, 0.3, (*h[::4].shape[:2], 1)) * np.arange(shape[2]))
    closeness = spread(-9 if dtype == np.complex128 else -4, 1)
    h[:, 0] = h[:, -1] + np.minimum(closeness, 1) * h[:, 0]
    scale = spread(-10, 6) * spread(-1.5, 1.5, users) ** rng.integers(0, 2, (size, 1))
    h = (h * scale[..., None]).astype(dtype)
    error = spread(-12, -1) * (rng.random((size, 1)) < 0.8)
    return h, {
        "sinr_db": rng.uniform(-10, 25, (size, 1)) + rng.uniform(-3, 3, (size, users)),
        "noise_power": scale.mean(1, keepdims=True) ** 2 * spread(-4, 2),
        "error_variance": scale**2 * error,
    }


def directional_derivative(function, point, along, step=1e-6):
    return (function(point + step * along) - function(point - step * along)) / (2 * step)


def true_outage(h, w, sinr, **link):
    """In double precision, at a linear SINR. It is NaN where that is no target."""
    known = (sinr > 1e-10) & (sinr < 1e10)
    link["sinr_db"] = 10 * np.log10(np.where(known, np.asarray(sinr, float), 1))
    link = {
        name: np.broadcast_to(x, h.shape[:-1]) if name in DEFAULTS else x
        for name, x in link.items()
    }
    with jax.enable_x64(True):
        outage = oj.outage_probability(h.astype(complex), np.asarray(w, complex), **link)
    return np.where(known, outage, np.nan)


def sent(w, group=1):
    """The power of each group of antennas, in float64."""
    power = abs(np.asarray(w, complex)) ** 2
    return power.reshape(*power.shape[:-2], -1, group * power.shape[-1]).sum(-1)

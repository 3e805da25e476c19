"""Checks on shapes and ranges."""

import operator
import reprlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

DEFAULT_RANK = 8
# The `sinr_db` of given beams. It is any SINR that they can reach, where a design's has a range.
JUDGED_SINR_DB = "judged_sinr_db"
_FLAT = reprlib.Repr()
_FLAT.maxlevel = 1

Range = tuple[Callable[[Any], Any], str]
_POSITIVE: Range = (lambda x: (x > 0) & (x < np.inf), "positive and finite")
_NON_NEGATIVE: Range = (lambda x: (x >= 0) & (x < np.inf), "finite and at least 0")
_SHARE: Range = (lambda x: (x >= 0) & (x <= 1), "between 0 and 1")
_PROBABILITY: Range = (lambda x: (x > 0) & (x <= 0.5), "a probability in (0, 0.5]")
_DECIBELS: Range = (lambda x: abs(x) <= 100, "between -100 and 100")
_MODERATE: Range = (lambda x: (x >= 1e-12) & (x <= 1e12), "positive, from 1e-12 to 1e12")

# Operators only, so that one predicate judges both concrete and traced values.
RANGES: dict[str, Range] = {
    "sinr_db": _DECIBELS,
    JUDGED_SINR_DB: (lambda x: x >= -np.inf, "a number (-inf is no target)"),
    "noise_power": _POSITIVE,
    "error_variance": _NON_NEGATIVE,
    "error_nmse_db": (lambda x: x <= 100, "at most 100 (-inf is a perfect estimate)"),
    "outage": _PROBABILITY,
    "max_outage": _PROBABILITY,
    "block_error": _PROBABILITY,
    "margin_db": _DECIBELS,
    "max_rate": (lambda x: x >= 0, "at least 0"),
    "threshold_db": _DECIBELS,
    "efficiency": _MODERATE,
    "beta": _MODERATE,
    "offset": _NON_NEGATIVE,
    "total_power": _POSITIVE,
    "antenna_power": _NON_NEGATIVE,
    "weights": _NON_NEGATIVE,
    "min_offset": _NON_NEGATIVE,
    "max_offset": (lambda x: x >= 0, "at least 0"),
    "learning_rate": _POSITIVE,
    "regularization": _NON_NEGATIVE,
    "gain": _NON_NEGATIVE,
    "radius": _POSITIVE,
    "min_distance": _POSITIVE,
    "path_loss_exponent": _NON_NEGATIVE,
    "shadowing_db": _NON_NEGATIVE,
    "correlation": _SHARE,
    "time": _NON_NEGATIVE,
    "hold": _NON_NEGATIVE,
    "speed": _NON_NEGATIVE,
    "carrier": _POSITIVE,
    "interval": _NON_NEGATIVE,
    "bandwidth": _NON_NEGATIVE,
    "delay_spread": _NON_NEGATIVE,
    "angle_spread": _NON_NEGATIVE,
    "line_of_sight": _SHARE,
    "drift": _NON_NEGATIVE,
    "sounding_noise": _NON_NEGATIVE,
    "phase": (lambda x: abs(x) < np.inf, "finite"),
}


def concrete(value: Any) -> np.ndarray | None:
    """The value on the host, or None if it is traced or lies on another host's devices."""
    try:
        return None if value is None else np.asarray(value)
    except (TypeError, RuntimeError):
        return None


def brief(value: Any) -> str:
    """A value as a message shows it: never a whole array, nor an object that holds one."""
    if getattr(value, "ndim", 0):
        return f"an array of shape {tuple(value.shape)}"
    if value is None or isinstance(value, str | int | float | complex | np.generic | list | tuple):
        return _FLAT.repr(value)
    return f"an object of type {type(value).__name__}"


def as_array(name: str, value: Any, kinds: str, expected: str) -> Any:
    """Leave JAX arrays where they are, turn the rest into NumPy, and refuse other dtype kinds."""
    if not hasattr(value, "aval"):
        _check_no_gradient(name, value)
        try:
            value = np.asarray(_from_torch(value))
        except ValueError as error:
            raise ValueError(f"{name} must hold {expected}, but got a ragged sequence") from error
        except (TypeError, RuntimeError) as error:
            raise ValueError(
                f"{name} must be one dense array of {expected}, but NumPy cannot take this "
                f"{type(value).__name__}: {error}"
            ) from error
    kind = getattr(value.dtype, "kind", "?")
    if kind == "V" and value.dtype.name == "bfloat16":
        kind = "f"
    if kind not in kinds:
        got = brief(value.item()) if kind in "OU" and not value.ndim else ""
        raise ValueError(f"{name} must hold {expected}, but got {got or value.dtype}")
    return value


def _torch_of(value: Any) -> Any:
    """The module, if this is one of its tensors. It is never imported here."""
    torch = sys.modules.get("torch")
    return torch if torch is not None and isinstance(value, torch.Tensor) else None


def _check_no_gradient(name: str, value: Any) -> None:
    """PyTorch would take the result for a constant, and give a wrong gradient with no error."""
    if (torch := _torch_of(value)) is None:
        return
    in_forward_mode = torch.autograd.forward_ad.unpack_dual(value).tangent is not None
    if in_forward_mode or (value.requires_grad and torch.is_grad_enabled()):
        raise ValueError(
            f"{name} is a PyTorch tensor that needs a gradient, which cannot pass through JAX by "
            f"itself. Pass {name}.detach() to take it as a constant, or wrap the call in a "
            "torch.autograd.Function as docs/guides/sionna.md shows"
        )


def _from_torch(value: Any) -> Any:
    """A tensor's values. NumPy lacks its narrowest types."""
    if (torch := _torch_of(value)) is None:
        return value
    if value.is_complex() and value.element_size() < 8:
        value = value.to(torch.complex64)
    elif value.is_floating_point() and value.element_size() < 4:
        value = value.float()
    return value.numpy(force=True)


def check_channel(h: Any) -> Any:
    h = as_array("h", h, "iufc", "numbers")
    if h.ndim < 2 or 0 in h.shape[-2:]:
        raise ValueError(
            "h must have shape (..., users, antennas) with at least one user and one antenna, "
            f"but got {h.shape}"
        )
    return h


def check_beams(name: str, beams: Any, h_shape: tuple[int, ...]) -> Any:
    """Check beamformers or directions against the channel that they go with."""
    beams = as_array(name, beams, "iufc", "numbers")
    *batch, users, antennas = h_shape
    expected = (*batch, antennas, users)
    if beams.shape[-2:] != expected[-2:] or not broadcasts_to(beams.shape, expected):
        raise ValueError(
            f"{name} must have shape (..., antennas, users) = {expected} for h of shape "
            f"{h_shape}, but got {beams.shape}"
        )
    return beams


def exactly_one(**candidates: Any) -> dict[str, Any]:
    """The one candidate that is not None, under its name."""
    given = {name: value for name, value in candidates.items() if value is not None}
    if len(given) != 1:
        raise ValueError(
            f"give exactly one of {', '.join(candidates)}; got {' and '.join(given) or 'none'}"
        )
    return given


def check_active(active: Any, shape: tuple[int, ...]) -> Any:
    active = as_array("active", True if active is None else active, "b", "booleans")
    _check_broadcast("active", active, shape)
    return active


def counted_users(
    active: Any, weights: Any, shape: tuple[int, ...], dtype: Any = np.float64
) -> Any:
    """The active users whose weight is not zero, or None if a trace hides them. Nothing depends on
    what the others hold."""
    weights = check_values({"weights": weights}, shape, active, dtype)["weights"]
    mask, known = concrete(active), concrete(weights)
    return None if mask is None or known is None else mask & (known != 0)


def check_values(
    values: dict[str, Any], shape: tuple[int, ...], active: Any = True, dtype: Any = np.float64
) -> dict[str, Any]:
    """Check real values that broadcast to `shape`. An inactive user's value may be anything."""
    mask = concrete(active)
    checked = {}
    for key, value in values.items():
        name = "sinr_db" if key == JUDGED_SINR_DB else key
        value = as_array(name, value, "iuf", "real numbers")
        _check_broadcast(name, value, shape)
        known = concrete(value)
        if known is not None and (mask is not None or known.ndim == 0):
            _check_range(name, RANGES[key], known, True if mask is None else mask, dtype)
        checked[key] = value
    return checked


def check_budget(
    batch: tuple[int, ...],
    total_power: Any,
    min_offset: Any = None,
    max_offset: Any = None,
    max_outage: Any = None,
) -> dict[str, Any]:
    """Check the values of which a realization has one. A limit left at None is left out."""
    if min_offset is not None and max_outage is not None:
        raise ValueError("max_outage takes the place of min_offset; give one of them")
    limits = {"total_power": total_power, "min_offset": min_offset, "max_offset": max_offset}
    limits["max_outage"] = max_outage
    checked = check_values({name: x for name, x in limits.items() if x is not None}, batch)
    if "min_offset" in checked and "max_offset" in checked:
        least, most = concrete(checked["min_offset"]), concrete(checked["max_offset"])
        if least is not None and most is not None and (least > most).any():
            least, most = (x[least > most][0] for x in np.broadcast_arrays(least, most))
            raise ValueError(f"min_offset must not exceed max_offset, but got {least} and {most}")
    return checked


def check_antenna_power(
    power: Any, group: Any, total_power: Any, h_shape: tuple[int, ...], dtype: Any = np.float64
) -> Any:
    """The limits with one entry for each group on the last axis, or None."""
    *batch, _, antennas = h_shape
    group = check_count("antenna_group", group)
    if power is None and total_power is None:
        raise ValueError("give total_power, antenna_power or both")
    if power is None and group != 1:
        raise ValueError(f"antenna_group={group} needs antenna_power, the limit on each group")
    if power is None:
        return None
    if antennas % group:
        raise ValueError(f"antenna_group must divide the {antennas} antennas, but got {group}")
    groups = antennas // group
    (power,) = check_values({"antenna_power": power}, (*batch, groups), dtype=dtype).values()
    return power.__array_namespace__().broadcast_to(power, (*power.shape[:-1], groups))


def check_layers(h: Any, count: Any) -> tuple[Any, int]:
    h, count = as_array("h", h, "iufc", "numbers"), check_count("count", count)
    if h.ndim < 3 or 0 in h.shape[-3:]:
        raise ValueError(
            "h must have shape (..., handsets, receive antennas, antennas) with at least one of "
            f"each, but got {h.shape}"
        )
    if count > max(h.shape[-2:]):
        raise ValueError(
            f"count is {count}, more layers than either end has antennas: h of shape {h.shape} "
            f"has {h.shape[-2]} on a handset and {h.shape[-1]} on the base station"
        )
    return h, count


def check_samples(estimates: Any, outcomes: Any, rank: Any) -> tuple[Any, Any, int]:
    estimates = as_array("estimates", estimates, "iufc", "numbers")
    outcomes = as_array("outcomes", outcomes, "iufc", "numbers")
    if estimates.ndim < 3 or estimates.shape != outcomes.shape or 0 in estimates.shape[-2:]:
        raise ValueError(
            "estimates and outcomes must have one shape, (..., samples, users, antennas), but got "
            f"{estimates.shape} and {outcomes.shape}"
        )
    samples, _, antennas = estimates.shape[-3:]
    if not samples:
        raise ValueError(f"there are no samples to learn from: the shape is {estimates.shape}")
    rank = min(DEFAULT_RANK, antennas) if rank is None else check_count("rank", rank)
    if rank > antennas:
        raise ValueError(f"rank must be at most the {antennas} antennas, but got {rank}")
    return estimates, outcomes, rank


def check_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise ValueError(f"{name} must be a positive integer, but got {brief(value)}")
    return operator.index(value)


def _check_range(name: str, allowed: Range, value: np.ndarray, active: Any, dtype: Any) -> None:
    in_range, expected = allowed
    # An ordinary scalar skips the array work, which would double the time of a small call.
    if value.ndim == 0 and 1e-30 < abs(number := float(value)) < 1e30 and in_range(number):
        return
    with np.errstate(over="ignore"):
        rounded = value.astype(dtype)
    # XLA flushes subnormal numbers to zero.
    rounded = np.where(abs(rounded) < np.finfo(dtype).tiny, 0, rounded)
    bad = ~in_range(rounded) & active
    if bad.any():
        first = np.broadcast_to(value, bad.shape)[bad].flat[0]
        if in_range(first):
            expected += f" in {np.dtype(dtype).name} (rescale the units, or use complex128)"
        raise ValueError(f"{name} must be {expected}, but got {first}")


def _check_broadcast(name: str, value: Any, shape: tuple[int, ...]) -> None:
    if not broadcasts_to(value.shape, shape):
        raise ValueError(f"{name} must broadcast to shape {shape}, but got {value.shape}")


def broadcasts_to(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)

"""What every design returns. It needs no JAX, so that the NumPy reference can share it."""

import contextlib
import dataclasses
import enum
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

if TYPE_CHECKING:
    import jax

# The engine returns JAX's arrays, and the reference NumPy's.
Array = TypeVar("Array", bound="jax.Array | np.ndarray")


class Status(enum.IntEnum):
    """How the design of one realization ended. After a failure its `w` is zero.

    Attributes:
        OK: Every active user's constraint holds.
        PARTIAL: It holds for `served`; the others had a zero channel or were left out.
        INFEASIBLE: No powers meet the targets with these directions.
        NOT_CONVERGED: The iteration limit came first.
        INACCURATE: The channel is too ill-conditioned for this precision.
        INVALID_INPUT: The input held NaN, infinity, or a traced value out of range.
    """

    OK = 0
    PARTIAL = 1
    INFEASIBLE = 2
    NOT_CONVERGED = 3
    INACCURATE = 4
    INVALID_INPUT = 5


_ADVICE = {
    Status.INFEASIBLE: (
        "no powers meet the targets with these directions. Serve fewer users, lower sinr_db, "
        "allow more outage, try other directions, or let precode_within_budget reschedule. "
        "A realization whose channels are all zero ends here too"
    ),
    Status.NOT_CONVERGED: (
        "the iteration limit came first, which happens at the edge of feasibility. "
        "Ease a target slightly, or use complex128"
    ),
    Status.INACCURATE: (
        "the channel is too ill-conditioned for this precision. Use complex128 "
        "(with jax_enable_x64), or do not schedule nearly parallel users together"
    ),
    Status.INVALID_INPUT: (
        "the channel or a per-user value holds NaN, infinity or a number out of range. "
        "Repair it, or mask that user with active"
    ),
}


def _unguarded(status: Any) -> contextlib.AbstractContextManager[Any]:
    """A JAX status is compared with a number, or read, because the caller asked for just that."""
    if not hasattr(status, "aval"):
        return contextlib.nullcontext()
    import jax

    return jax.transfer_guard("allow")


class _Outcome(Generic[Array]):
    """What every result can say of its statuses."""

    w: Array
    status: Array
    _advice: ClassVar[dict[Status, str]] = _ADVICE
    _needs_an_antenna_each: ClassVar[bool] = True

    @property
    def ok(self) -> Array:
        """`(...)` whether the status is `OK` or `PARTIAL`."""
        with _unguarded(self.status):
            return self.status <= int(Status.PARTIAL)  # type: ignore[return-value]

    def raise_on_failure(self) -> None:
        """Raise `RuntimeError` if a realization failed: how many, the first, why, what to try.

        This reads the status on the host, so call it outside `jax.jit`.
        """
        with _unguarded(self.status):
            status = np.asarray(self.status)
        failed = status > Status.PARTIAL
        if not failed.any():
            return
        lines = [f"{failed.sum()} of {status.size} realizations failed."]
        for kind, advice in self._advice.items():
            where = np.argwhere(status == kind)
            if len(where):
                index = ", ".join(map(str, where[0]))
                first = f" (first at index [{index}])" if status.ndim else ""
                lines.append(f"{len(where)} {kind.name}{first}: {advice}.")
        *_, antennas, users = np.shape(self.w)
        if users > antennas and self._needs_an_antenna_each:
            lines.append(
                f"There are {users} users but only {antennas} antennas. h is (..., users, "
                "antennas): its last two axes may be swapped."
            )
        raise RuntimeError("\n".join(lines))


@dataclasses.dataclass(frozen=True, eq=False)
class Precoder(_Outcome[Array]):
    """Beamformers and what they achieve, for a batch of channels. A JAX pytree.

    Attributes:
        w: `(..., Nt, K)` beamformers, power included. An unserved user's column is zero.
        power: `(..., K)` squared norm of each column, in the unit of `noise_power`.
        offset: `(..., K)` the r in mean >= r * deviation that the design meets; 0 if unserved.
        served: `(..., K)` whether the user's constraint holds.
        status: `(...)` values of `Status`.
        cost_share: `(..., K)` from `precode_within_budget`, else None: each user's share of the
            cost by which rescheduling ranks them. It is 0 for a user already dropped, and is
            kept when the design is infeasible, to show whom to drop.
        gap: `(...)` with `directions="optimal"`, else None: no design that meets these offsets
            takes less than the total power over `1 + gap`. It has no derivative.
        rank_one_share: `(..., K)` from `offsetjax.conic`, else None: the largest eigenvalue of
            each user's matrix over its trace. At 1 the relaxation is tight.
        sinr: `(..., K)` from `precode_for_rate`, else None: the SINR, linear, that each user misses
            with the stated outage; 0 if unserved.
    """

    w: Array
    power: Array
    offset: Array
    served: Array
    status: Array
    cost_share: Array | None = None
    gap: Array | None = None
    rank_one_share: Array | None = None
    sinr: Array | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class BandPlan(_Outcome[Array]):
    """What `precode_band` returns, for a batch of bands. A JAX pytree.

    U counts the handsets, and K their antennas, which are the rows of the channel.

    Attributes:
        w: `(..., group, Nt, K)` beamformers, power included, for each group of tones. A handset's
            layers are its first columns, and the rest are zero.
        served: `(..., U)` whether the handset is sent a block.
        power: `(..., U)` the squared norm of its columns, as a mean over the tones that are no
            guards. Their sum is what `total_power` limits.
        mcs: `(..., U)` an index into the table; -1 if unserved.
        rate: `(..., U)` in bits a symbol: its layers times that MCS's efficiency; 0 if unserved.
        status: `(...)` values of `Status`.
        threshold_db: `(..., U)` that MCS's threshold, without `margin_db`; 0 if unserved.
        beta: `(..., U)` that MCS's beta; 1 if unserved.
        layers: `(..., U)` its rank; 0 if unserved.
        bits: `(..., U)` the size of its transport block by TS 38.214; 0 if unserved.
        group: `(..., tone)` with `tone_group` or `subcarriers`, else None: each tone's index into
            `w`, and -1 for a guard.
        code_blocks: `(..., U)` with `subcarriers`, else None: into how many the block is cut.
        symbols: `(...)` with `subcarriers`, else None: the OFDM symbols that they fill.
    """

    w: Array
    served: Array
    power: Array
    mcs: Array
    rate: Array
    status: Array
    threshold_db: Array
    beta: Array
    layers: Array | None = None
    bits: Array | None = None
    group: Array | None = None
    code_blocks: Array | None = None
    symbols: Array | None = None

    _advice: ClassVar[dict[Status, str]] = _ADVICE | {
        Status.INFEASIBLE: (
            "no user reaches the lowest MCS. Raise total_power (in the unit of noise_power), allow "
            "more block_error, or lower margin_db. A band ends here too if every weight or channel "
            "is zero, as a forecast is before it has been tested"
        ),
        Status.INACCURATE: (
            "a number left this precision's range. Rescale the units, or use complex128"
        ),
    }
    _needs_an_antenna_each: ClassVar[bool] = False


def beamformers(w: Any) -> Any:
    """The array, from a design's result or from itself."""
    if isinstance(w, BandPlan) and w.w.shape[-1] != w.served.shape[-1]:
        raise ValueError(
            "this takes one antenna and one layer for each user, but the plan is for handsets "
            "with several. Judge it with block_margin"
        )
    return w.w if isinstance(w, Precoder | BandPlan) else w


class LearntError(NamedTuple, Generic[Array]):
    """What `learn_error` returns."""

    gain: Array
    error_variance: Array
    error_factor: Array


class Layers(NamedTuple, Generic[Array]):
    """What `layers` returns."""

    rows: Array
    combiners: Array

"""What crosses between Python and the kernel's `job`, each thing named once.

The build writes the C++ side from this file, so it imports no package. A field's annotation is its
C++ type, from kernel/engine/views.h. B is the batch, or 1 where the batch shares a value.
"""

from typing import Annotated, Any, NamedTuple

# With more users a lane's matrices outgrow the cache, and rows are long enough to vectorise.
MOST_USERS_IN_LANES = 40

CHOICES = {
    "Rule": ("constant_offset", "hardening", "zf", "rzf", "mrt", "error_aware"),
    "Goal": (
        *("least_power", "largest_offset", "sum_rate", "fair_rate"),
        *("outage", "assured_sinr", "pull_back"),
    ),
}

Matrices = Annotated[Any, "Matrices<T>"]  # complex, (B, rows, columns)
Reals = Annotated[Any, "Rows<T>"]  # (B, K) unless a field says otherwise
Flags = Annotated[Any, "Rows<bool>"]
Written = Annotated[Any, "Written<T>"]


class Options(NamedTuple):
    goal: Annotated[int, "Goal"]
    rule: Annotated[int, "Rule"]
    simplified: Annotated[bool, "bool"]  # the loading
    exact: Annotated[bool, "bool"]  # the outage model
    relative_error: Annotated[bool, "bool"]
    reschedule: Annotated[bool, "bool"]
    has_least: Annotated[bool, "bool"]  # whether `least_offset` was asked for


class Arguments(NamedTuple):
    """Those that a goal does not read may be empty."""

    h: Matrices  # (B, K, Nt)
    beams: Matrices  # to judge, (B, Nt, K)
    factors: Annotated[Any, "Factors<T>"]  # (distinct, K or 1, L, Nt); L is 0 for a white error
    factor_index: Annotated[Any, "Rows<int32_t>"]  # (B, 1)
    target: Reals
    noise: Reals
    error: Reals  # a variance, or its ratio to the entry power
    offset: Reals  # Q^-1 of the outage where that is met exactly
    weights: Reals
    total_power: Reals
    least_offset: Reals  # likewise
    most_offset: Reals
    antenna_power: Reals  # (B, groups)
    active: Flags
    valid: Flags
    on_w_heard: Matrices  # H conj(the cotangent of w), (B, K, K)
    on_power: Reals  # the cotangent of the powers


class Results(NamedTuple):
    """Those that a goal does not write are empty. All are (B, K) unless a field says otherwise."""

    w: Written  # complex, (B, Nt, K)
    power: Written
    offset_met: Written
    served: Annotated[Any, "Written<bool>"]
    status: Annotated[Any, "Written<int32_t>"]  # (B,)
    cost_share: Written
    sinr: Written
    outage: Written
    coefficients: Written  # complex, (B, K, K): the C of w = H^H C
    on_gram: Written  # complex, (B, K, K): times H, the cotangent of H by way of H H^H
    on_target: Written
    on_noise: Written
    on_error: Written
    on_offset: Written

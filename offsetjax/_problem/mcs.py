"""A link abstraction: the MCS that a block may have, and the SINR that each needs."""

import dataclasses
import functools
from typing import Any

import numpy as np

from offsetjax._problem import checks, nr_tables

MOST_SCHEMES = 4096
# The one step down in NR's table 1, from MCS 16 to 17, where the modulation changes.
_DIP_IN_NR = (4 * 658 / 1024, 6 * 438 / 1024)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class McsTable:
    """The modulation and coding schemes (MCS) to choose from, slowest first. A JAX pytree.

    A block arrives if its effective SINR, `-beta * ln(mean(exp(-sinr / beta)))` over its tones,
    reaches the threshold. That is the exponential effective SINR mapping (EESM).

    Attributes:
        efficiency: `(MCS,)` bits a symbol, positive and increasing. NR's own dip, from MCS 16 to 17
            of its table 1, is allowed.
        threshold_db: `(MCS,)` increasing, and between -100 and 100.
        beta: `(MCS,)` linear and positive, or one number for all.

    Raises:
        ValueError: For columns of unlike length or beyond 4,096 rows, NaN, or a step down.

    Example:
        >>> import offsetjax as oj
        >>> table = oj.McsTable(efficiency=[1, 2, 4], threshold_db=[1.5, 6, 13], beta=[1.5, 4, 16])
        >>> len(table.efficiency), len(oj.McsTable.nr(1).efficiency)
        (3, 29)
    """

    efficiency: Any
    threshold_db: Any
    beta: Any

    def __post_init__(self) -> None:
        columns = {
            name: checks.as_array(name, column, "iuf", "real numbers")
            for name, column in vars(self).items()
        }
        shape = columns["efficiency"].shape
        shapes = [column.shape for column in columns.values()]
        if len(shape) != 1 or shapes[1] != shape or shapes[2] not in (shape, ()):
            raise ValueError(
                "efficiency, threshold_db and beta must each be a list with one number for every "
                f"MCS, but their shapes are {shapes[0]}, {shapes[1]} and {shapes[2]}"
            )
        if not 1 <= shape[0] <= MOST_SCHEMES:
            raise ValueError(f"a table takes from 1 to {MOST_SCHEMES} MCS, but got {shape[0]}")
        for name, column in columns.items():
            if (known := checks.concrete(column)) is not None:
                column = np.broadcast_to(known.astype(float), shape)
                _check_column(name, column)
            object.__setattr__(self, name, column.__array_namespace__().broadcast_to(column, shape))

    @staticmethod
    def nr(table: int = 2) -> "McsTable":
        """NR's table 1 (to 64-QAM) or 2 (to 256-QAM) of TS 38.214. An index is NR's MCS index.

        The thresholds are where real LDPC blocks of 1,008 symbols are lost once in a hundred, and
        1 to 2.3 dB more for the handset's channel estimation.
        """
        if (
            isinstance(table, bool)
            or not isinstance(table, int | np.integer)
            or table not in (1, 2)
        ):
            raise ValueError(
                f"mcs_table must be 1 or 2, for NR's, or an McsTable; got {checks.brief(table)}"
            )
        # JAX remembers the precision in which it first traced an array, so these are copies.
        return unchecked_table([np.array(x) for x in _built_in(int(table)).columns()])

    def columns(self) -> tuple[Any, Any, Any]:
        """The three attributes, in their order."""
        return self.efficiency, self.threshold_db, self.beta


def chosen_table(table: Any) -> McsTable:
    return table if isinstance(table, McsTable) else McsTable.nr(2 if table is None else table)


def unchecked_table(columns: Any) -> McsTable:
    """JAX rebuilds a pytree around anything, such as a tangent or an axis."""
    table = object.__new__(McsTable)
    vars(table).update(zip(("efficiency", "threshold_db", "beta"), columns, strict=True))
    return table


def steps_up(name: str, column: Any) -> Any:
    """Operators only, so that a traced table is judged as a concrete one is."""
    before, after = column[:-1], column[1:]
    if name != "efficiency":
        return (after > before) | (name == "beta")
    dip = (abs(before - _DIP_IN_NR[0]) < 1e-3) & (abs(after - _DIP_IN_NR[1]) < 1e-3)
    return (after > before) | dip


def _check_column(name: str, column: np.ndarray) -> None:
    in_range, expected = checks.RANGES[name]
    if (bad := np.flatnonzero(~in_range(column))).size:
        raise ValueError(f"{name} must be {expected}, but is {column[bad[0]]} at MCS {bad[0]}")
    if (bad := np.flatnonzero(~steps_up(name, column))).size:
        first = bad[0]
        raise ValueError(
            f"{name} must be increasing, but goes from {column[first]:g} at MCS {first} to "
            f"{column[first + 1]:g}. List the slowest MCS first, and each only once"
        )


@functools.cache
def _built_in(table: int) -> McsTable:
    schemes = nr_tables.schemes(table)
    threshold_db, beta = np.transpose([nr_tables.MEASURED[scheme] for scheme in schemes])
    least, growth = nr_tables.RECEIVER_LOSS
    threshold_db += least + growth * np.maximum(threshold_db, 0)
    efficiency = [bits * rate / 1024 for bits, rate in schemes]
    return McsTable(efficiency=efficiency, threshold_db=threshold_db, beta=beta)

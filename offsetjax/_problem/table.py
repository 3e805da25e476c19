"""Matrices that many realizations share, such as the tones of one drop, held once."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Table:
    entries: Array  # (distinct, K or 1, ., Nt)
    rows: Array  # (B or 1,): the entry of each realization
    # The entries and the batch split alike into this many runs, so devices can split both.
    runs: int = dataclasses.field(default=1, metadata={"static": True})

    @classmethod
    def of(cls, matrices: Array, batch: tuple[int, ...]) -> "Table":
        matrices = matrices[None] if matrices.ndim == 2 else matrices
        own_batch, core = matrices.shape[:-3], matrices.shape[-3:]
        count = math.prod(own_batch)
        rows = jnp.arange(count, dtype=jnp.int32).reshape(own_batch)
        rows = rows if count == 1 else jnp.broadcast_to(rows, batch)
        return cls(matrices.reshape(count, *core), rows.ravel())

    def taken(self) -> Array:
        """`(B or 1, ...)`. This copies, so it is for one tile at a time."""
        # A device that holds one run of the entries counts them from its start.
        count = len(self.entries)
        return self.entries if count == 1 else self.entries[self.rows % count]

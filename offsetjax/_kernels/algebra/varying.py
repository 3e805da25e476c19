"""The mesh axes over which a value varies, which JAX tracks under `shard_map`."""

from typing import Any

import jax
from jax import Array, lax


def varying_alike(tree: Any) -> Any:
    """Under `shard_map`, let all leaves vary over the same mesh axes, as loop carries must."""

    def axes(leaf: Array) -> frozenset[str]:
        return jax.typeof(leaf).manual_axis_type.varying

    union = frozenset().union(*map(axes, jax.tree.leaves(tree)))

    def widen(leaf: Array) -> Array:
        missing = tuple(union - axes(leaf))
        return lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(widen, tree)

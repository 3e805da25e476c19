"""The axis of a `vmap`, which may be explicitly sharded."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.sharding import NamedSharding, PartitionSpec

from offsetjax._kernels.algebra.varying import varying_over


class MappedAxis(NamedTuple):
    size: int
    mesh: Any
    names: tuple[str, ...]  # of the explicit mesh axes that split it

    @classmethod
    def of(cls, array: Any, axis: int) -> "MappedAxis":
        sharding = jax.typeof(array).sharding
        return cls(array.shape[axis], sharding.mesh, tuple(jax.tree.leaves(sharding.spec[axis])))

    def stacked(self, item: jax.core.ShapedArray) -> jax.core.ShapedArray:
        """The type of a result, with this axis in front."""
        mesh = self.mesh if self.names else item.sharding.mesh
        sharding = NamedSharding(mesh, PartitionSpec(self.names or None, *item.sharding.spec))
        return item.update(shape=(self.size, *item.shape), sharding=sharding)

    def vmap_own_items(self, function: Callable[..., Any], in_axes: Any) -> Callable[..., Any]:
        """`jax.vmap` over the items that one device holds, within `shard_map`."""
        devices = math.prod(self.mesh.shape[name] for name in self.names)
        mapped = jax.vmap(function, in_axes, axis_size=self.size // devices)
        # Unless it varies, an item's gradient for a shared argument is summed over the devices.
        return lambda *arguments: mapped(*varying_over(self.names, arguments))

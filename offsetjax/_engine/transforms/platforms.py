"""One program for the CPU and another for other devices, without tracing both.

`lax.platform_dependent` traces every branch, which takes seconds where the fused kernel needs none.
So the branch that is not expected to run is traced only if it is ever lowered.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import lax

from offsetjax._engine.transforms.late_tracing import deferred


def is_under_a_mesh() -> bool:
    """As within `shard_map`, where a function that is traced late would not know the mesh."""
    return not jax.sharding.get_abstract_mesh().empty


def by_platform(cpu: Callable[[Any], Any], other: Callable[[Any], Any], tree: Any) -> Any:
    """The two functions give results of one form, and close over no traced value."""
    branches = {"cpu": cpu, "default": other}
    if not is_under_a_mesh():
        expected, unexpected = (
            ("cpu", "default") if jax.default_backend() == "cpu" else ("default", "cpu")
        )
        branches[expected] = jax.jit(branches[expected], inline=True)
        like = branches[expected].trace(tree).out_info  # type: ignore[attr-defined]
        branches[unexpected] = functools.partial(deferred, branches[unexpected], like=like)
    return lax.platform_dependent(tree, **branches)

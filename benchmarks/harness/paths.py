"""Which of the engine's two paths a measurement takes."""

import os
from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import jax

from offsetjax._native import library


def in_use() -> str:
    """The fused kernel's instruction set, or "jax"."""
    return library.selected() if jax.default_backend() == "cpu" else library.PURE_JAX


def fastest() -> AbstractContextManager[Any]:
    """The fused kernel if it is built, whatever the switch says."""
    return mock.patch.dict(os.environ, {library.SWITCH: "auto"})


def pure_jax() -> AbstractContextManager[Any]:
    """What is compiled inside keeps to pure JAX, also when it is called later."""
    return mock.patch.dict(os.environ, {library.SWITCH: library.PURE_JAX})

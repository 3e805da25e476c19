"""Which of the engine's paths a measurement takes."""

import os
from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import jax

from offsetjax._native import library


def in_use() -> str:
    """The fused kernel's instruction set, or another value of the switch."""
    kernel = library.selected()
    return kernel if kernel == library.CUDA or jax.default_backend() == "cpu" else library.PURE_JAX


def switched_to(kernel: str) -> AbstractContextManager[Any]:
    """What is compiled inside keeps to that path, also when it is called later."""
    return mock.patch.dict(os.environ, {library.SWITCH: kernel})


def fastest() -> AbstractContextManager[Any]:
    """The fused kernel if it is built, whatever the switch says."""
    return switched_to("auto")


def pure_jax() -> AbstractContextManager[Any]:
    return switched_to(library.PURE_JAX)

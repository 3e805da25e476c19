"""Robust massive-MIMO downlink precoding in JAX."""

from offsetjax._result import Precoder, Status

__all__ = ["Precoder", "Status"]

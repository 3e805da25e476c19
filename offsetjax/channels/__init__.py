"""Random channels of shape `(..., K, Nt)`, and their estimates."""

from offsetjax.channels._cell import cell, strong_users
from offsetjax.channels._estimates import add_error, estimate
from offsetjax.channels._fading import correlated, exponential_correlation, rayleigh
from offsetjax.channels._multipath import multipath

__all__ = [
    "add_error",
    "cell",
    "correlated",
    "estimate",
    "exponential_correlation",
    "multipath",
    "rayleigh",
    "strong_users",
]

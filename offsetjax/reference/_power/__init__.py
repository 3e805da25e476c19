"""Twins of `_kernels/power`."""

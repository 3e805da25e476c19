"""Twins of `_kernels/outage`."""

"""Twins of `_kernels/directions`."""

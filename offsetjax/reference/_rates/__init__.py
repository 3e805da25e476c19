"""Twins of `_kernels/rates`."""

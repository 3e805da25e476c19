"""From arguments to one checked problem.

`checks`, `options` and `error` are free of JAX, so that the NumPy reference can share them.
"""

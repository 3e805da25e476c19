"""The optional fused CPU kernel. It mirrors `_kernels`, which remains the definition."""

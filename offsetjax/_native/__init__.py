"""The optional fused kernel. It mirrors `_kernels`, which remains the definition."""

"""From a problem to beamformers: where options meet kernels."""

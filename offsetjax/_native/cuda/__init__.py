"""The kernel's K x K work on a GPU, with a realization in each thread."""

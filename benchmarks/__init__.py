"""Every figure in the docs. Run `python -m benchmarks` in the clone for the list."""

"""Side-by-side timings. Run from the checkout, as in `python -m benchmarks.scaling`."""

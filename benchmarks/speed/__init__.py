"""Time and memory, each beside a rival in the same run."""

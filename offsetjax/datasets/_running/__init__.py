"""From realizations to a result: chunks, resuming and clusters."""

"""Whether `OK` is kept, on hard realizations by the million."""

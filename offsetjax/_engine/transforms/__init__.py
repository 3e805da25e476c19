"""What carries a design or a judge through JAX's transformations, and onto devices."""

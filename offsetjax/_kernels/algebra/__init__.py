"""Products, factorisations, loops and derivatives, which know nothing of precoding."""

"""The simulations of Medra, Huang and Davidson, as docs/measurements/paper.md assumes them."""

"""The simulations of Medra, Huang and Davidson, under the assumptions in docs/paper.md."""

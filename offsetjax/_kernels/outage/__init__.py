"""The exact outage under a Gaussian error."""

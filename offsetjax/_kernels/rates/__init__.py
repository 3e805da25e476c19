"""Rates under a budget. A user's assured SINR is the one that it misses with a stated outage."""

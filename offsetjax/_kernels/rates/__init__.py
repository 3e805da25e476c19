"""Rates under a budget.

A user's assured SINR is its SINR's quantile at the stated outage: P(SINR < assured) = outage.
"""

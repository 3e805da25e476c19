"""Coded blocks over a whole band."""

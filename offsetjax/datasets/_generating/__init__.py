"""Synthetic channel files."""

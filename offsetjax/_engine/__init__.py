"""Reduce, design and expand; tiles, devices and derivatives."""

"""One band: who is served, with which beams and powers, and at which MCS. `plan.py` has the order.

Arrays are those of one band, with the tones first. The engine maps them over a batch.
"""

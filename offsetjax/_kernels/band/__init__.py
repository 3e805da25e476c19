"""One band: who is served, with which beams and powers, and at which MCS. `plan.py` has the order.

Arrays are those of one band. It has U handsets of R antennas each, and sends them S layers from Nt
antennas. The engine maps them over a batch.
"""

"""One user's forecast, from one sounding at a time.

A sounding is one measurement of the user's channel, `(Nt, tone)` here, and a period is the time
between two. `step` calls the other modules in order. Each keeps its own part of the state, whose
field names are also those of the fused kernel's arguments.
"""

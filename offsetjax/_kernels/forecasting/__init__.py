"""One user's forecast, from one sounding at a time. A sounding is `(Nt, tone)` here.

`step` calls the other modules in order. Each keeps its own part of the state.
"""

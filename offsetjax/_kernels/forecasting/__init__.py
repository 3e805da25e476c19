"""One user's forecast, from one sounding at a time.

A step is one call of `update`, and a sounding is what it brings of this user, `(Nt, tone)` here.
The user's period is the steps between two soundings of one tone, and a round is one period's steps.
`step` calls the other modules in order, and `reading` gives the forecast for a time. Each module
keeps its own part of the state, whose field names are also those of the fused kernel's arguments.
"""

"""One user's forecast, with plain branches and lists. A sounding is `(tone, Nt)` here."""

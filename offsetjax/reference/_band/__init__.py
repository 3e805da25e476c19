"""One band: who is served, with which beams and powers, and at which MCS."""

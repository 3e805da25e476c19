"""The powers for beams that are already pointed, and what rounding does to them."""

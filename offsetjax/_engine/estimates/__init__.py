"""What is made of channels before a design: their layers, their error and their forecast."""

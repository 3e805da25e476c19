"""What is made of channels before a design: their layers and their error."""

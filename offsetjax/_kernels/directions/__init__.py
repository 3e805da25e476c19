"""The rules that point the beams."""

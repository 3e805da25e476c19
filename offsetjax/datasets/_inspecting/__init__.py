"""What a file holds, what was measured along each axis, and the readings that this allows."""

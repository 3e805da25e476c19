"""What a file holds, and a command to start from."""

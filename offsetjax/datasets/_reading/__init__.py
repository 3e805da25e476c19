"""From a file to realizations: formats, axes and pools of users."""

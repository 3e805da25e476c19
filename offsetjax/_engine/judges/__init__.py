"""What any beamformers achieve."""

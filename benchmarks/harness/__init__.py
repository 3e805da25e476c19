"""What every benchmark shares: its flags, fair timing, tables, plots and records."""

"""Power, feasibility and outage, each beside an independent answer."""

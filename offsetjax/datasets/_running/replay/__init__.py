"""A replay: design from each sounding of a series, and judge the beams on a later one."""

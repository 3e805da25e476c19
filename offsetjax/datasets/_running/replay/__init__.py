"""A replay: design from each sounding of a series, and judge the beams on a later one."""

from offsetjax.datasets._running.replay.steps import Later, load, seen_margin

__all__ = ["Later", "load", "seen_margin"]

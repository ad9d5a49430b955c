"""Measures what a link needs to hold its target: the thresholds of its modes, and any margin."""

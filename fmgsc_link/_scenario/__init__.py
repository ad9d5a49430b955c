"""Scenarios: their keys, their checks, and the points that they expand to."""

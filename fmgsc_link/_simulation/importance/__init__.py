"""Importance sampling of deep fades: the proposal, and how it is fitted to a link."""

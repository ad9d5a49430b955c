"""Counts, their store, and the statistics made from them."""

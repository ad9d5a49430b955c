"""Pilots: where they stand, their sequences, and the layers that send them."""

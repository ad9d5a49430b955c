"""Codes and constellations: what is sent, apart from the layers that send it."""

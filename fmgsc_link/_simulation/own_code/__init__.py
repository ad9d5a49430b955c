"""Tries users' parts and layers before any counts rest on them, and decides on reusing those."""

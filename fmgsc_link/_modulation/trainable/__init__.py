"""A constellation that can be trained."""

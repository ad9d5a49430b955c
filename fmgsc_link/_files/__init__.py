"""Readers of tables and arrays as people keep them. They know nothing of what the numbers mean."""

"""Channel models, users' channels, and what they do to a signal."""

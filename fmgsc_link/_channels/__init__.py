"""Channel draws: random models and the user's files."""

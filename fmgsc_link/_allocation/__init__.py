"""From channel gains to groups, powers, QAM orders and code rates."""

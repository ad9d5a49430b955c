"""From channel gains to an `Allocation`: groups, power, QAM order and code rate."""

"""The public functions, which tie scenarios, the simulation and reports together."""

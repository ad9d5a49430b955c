"""The Monte Carlo: tasks, chunks of draws, the stop rule, executors and calibration."""

"""The channel estimate that is made from the pilots."""

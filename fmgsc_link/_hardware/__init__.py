"""What real radios do to the signal."""

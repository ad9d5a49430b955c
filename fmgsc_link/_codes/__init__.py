"""Channel codes, and the interleaver that they share."""

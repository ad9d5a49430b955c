"""From random bits to QAM symbols, and from noisy symbols to LLRs."""

"""How symbols become a signal: the schemes, their common modulator, and the pulse."""

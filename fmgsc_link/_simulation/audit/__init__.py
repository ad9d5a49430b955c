"""Checks, on a few draws, that what one part of a link believes is what another did."""

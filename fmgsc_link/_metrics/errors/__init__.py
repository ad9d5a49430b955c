"""Errors of bits, codewords and symbols, and the throughput that they leave."""

from fmgsc_link._metrics.errors.counting import Errors
from fmgsc_link.parts._registry import enter

enter("metric", "link", Errors)

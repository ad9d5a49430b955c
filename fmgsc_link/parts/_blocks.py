"""How many blocks a draw has, if the scenario does not say."""

import itertools
import math
from typing import TYPE_CHECKING

from fmgsc_link._link.pilots.plan import DATA_IN_SLOT

if TYPE_CHECKING:
    from fmgsc_link.parts._setup import Setup

MAX_SYMBOLS_PER_DRAW = 1 << 22
_UNCODED_BLOCKS, _FEWEST_BLOCKS = 100, 16  # Of a draw: without "link" in measure, and with it.
_AMPLE_CODEWORDS = 32  # A stream has so many times a codeword's bits in symbols, to pad little.
_FEW_CODEWORDS = 2
_LITTLE_PADDING = 0.015


def default_blocks(setup: "Setup") -> int:
    """Enough for little padding, in whole slots."""
    slot = DATA_IN_SLOT if setup.pilots.layout == "dmrs" else 1
    blocks = _ample_blocks(setup) if "link" in setup["measure"] else _UNCODED_BLOCKS
    return slot * math.ceil(blocks / slot)


def _ample_blocks(setup: "Setup") -> int:
    if setup.channel._gaussian and (short := _short_blocks(setup)):
        return short
    streams = 2 if setup.pilots.any else setup._coded_streams
    symbols = min(_AMPLE_CODEWORDS * streams * setup.code.codeword_bits, MAX_SYMBOLS_PER_DRAW // 2)
    return max(math.ceil(symbols / len(setup.band)), _FEWEST_BLOCKS)


def _short_blocks(setup: "Setup") -> int | None:
    """A few codewords with little padding, if more blocks would change nothing but the time.

    That holds for one stream of one order on all subcarriers, on a channel that stays known.
    """
    if not setup._is_one_order or setup.pilots.any or any(x.random for x in setup._hardware):
        return None
    codeword: float = setup.code.lengths[0] / (
        setup["adaptation.bits_per_symbol"] * len(setup.band)
    )
    first: int = math.ceil(_FEW_CODEWORDS * codeword)
    return next(x for x in itertools.count(first) if x % codeword <= _LITTLE_PADDING * x)

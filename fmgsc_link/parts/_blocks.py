"""How many blocks a draw has, if the scenario does not say, and what that depends on."""

import math
from typing import TYPE_CHECKING

from fmgsc_link.parts._part import is_users, keys_of

if TYPE_CHECKING:
    from fmgsc_link.parts._setup import Setup

MAX_SYMBOLS_PER_DRAW = 1 << 22
_UNCODED_BLOCKS, _FEWEST_BLOCKS = 100, 16  # Of a draw: without "link" in measure, and with it.
_AMPLE_CODEWORDS = 32  # A stream has so many times a codeword's bits in symbols, to pad little.
_MODES_IN_USE = 4  # Where each mode is a stream, OFDM gets as many blocks as so many groups.


def default_blocks(setup: "Setup") -> int:
    """What the first part asks for; or else enough for little padding, in whole slots."""
    if asked := next(filter(None, (x.default_blocks(setup) for x in setup.parts.values())), None):
        return asked
    blocks = _UNCODED_BLOCKS
    if "link" in setup["measure"]:
        streams = 2 if setup.pilots.any else coded_streams(setup)
        symbols = _AMPLE_CODEWORDS * streams * setup.code.codeword_bits
        blocks = math.ceil(min(symbols, MAX_SYMBOLS_PER_DRAW // 2) / len(setup.band))
    slot = setup.pilots.data_in_slot or 1
    return slot * math.ceil(max(blocks, _FEWEST_BLOCKS) / slot)


def coded_streams(setup: "Setup") -> int:
    """The most streams of codewords that a draw has on one spatial stream."""
    streams = setup["scheme.groups"] if "groups" in keys_of(type(setup.waveform)) else 1
    if not setup.waveform.one_stream:
        streams = setup.waveform.implied(setup).get("scheme.groups", streams)
    elif setup.code.amplitudes:
        streams = _MODES_IN_USE
    return int(streams)


def spreads_over_band(setup: "Setup") -> bool:
    """Whether the scheme is one that never leaves a subcarrier unused, as SC-FDE is."""
    return setup.waveform.implied(setup).get("scheme.allow_unused") is False


def has_one_order(setup: "Setup") -> bool:
    """Whether every draw has one stream of codewords, of a fixed order on all subcarriers."""
    is_whole = setup.waveform.one_stream or setup.waveform.implied(setup).get("scheme.groups") == 1
    return is_whole and bool(setup.get("adaptation.bits_per_symbol"))


def follows_channel(setup: "Setup") -> bool:
    """Whether what is sent depends on what the transmitter knows."""
    return (
        not has_one_order(setup)
        or is_users(setup.waveform)
        or setup.grid.power_limit is not None
        or setup.get("scheme.power") == "optimal"
        or setup.get("scheme.precoding") == "svd"
    )

"""Keras layers, one stage of the link each. Importing this module loads TensorFlow.

Bits are uint8, LLRs are float32 log P(1)/P(0), and signals are complex64. Each layer takes
`backend="numba"`, the fast one on a CPU, or `backend="tensorflow"`, which uses TensorFlow
operations only and so has gradients and runs under XLA.
"""

from fmgsc_link.layers._amplifier import Amplifier
from fmgsc_link.layers._channel import AWGN, MultipathChannel
from fmgsc_link.layers._coding import ConvolutionalEncoder, HardDecision, ViterbiDecoder
from fmgsc_link.layers._estimation import ChannelEstimator, PilotInserter
from fmgsc_link.layers._interleaving import Deinterleaver, Interleaver
from fmgsc_link.layers._meters import ErrorCounter, PaprMeter, SymbolErrorMeter
from fmgsc_link.layers._modem import Demodulator, Modulator
from fmgsc_link.layers._pulse import MatchedFilter, PulseShaper
from fmgsc_link.layers._qam import QamDemapper, QamMapper
from fmgsc_link.layers._random import BitSource

__all__ = [
    "AWGN",
    "Amplifier",
    "BitSource",
    "ChannelEstimator",
    "ConvolutionalEncoder",
    "Deinterleaver",
    "Demodulator",
    "ErrorCounter",
    "HardDecision",
    "Interleaver",
    "MatchedFilter",
    "Modulator",
    "MultipathChannel",
    "PaprMeter",
    "PilotInserter",
    "PulseShaper",
    "QamDemapper",
    "QamMapper",
    "SymbolErrorMeter",
    "ViterbiDecoder",
]

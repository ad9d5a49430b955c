"""The generalised mutual information: the rate that an ideal code could carry on the link's LLRs.

    GMI = max over s ≥ 0 of Σ (1 − log2(1 + exp(−s m))) / subcarrier uses

The sum runs over one draw's coded bits, and m is a bit's LLR, positive if its sign is right. See
Martinez, Guillén i Fàbregas, Caire and Willems, "Bit-interleaved coded modulation revisited: a
mismatched decoding perspective", 2009. With shaping, each symbol of b bits and the entropy H
carries b − H less; see Böcherer, Steiner and Schulte, IEEE Trans. Communications, 2015.
"""

from functools import cache
from typing import ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import plain
from fmgsc_link._compute.jit import kernel
from fmgsc_link._link.constellation import Constellation, modes_in
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.stages import FINAL
from fmgsc_link.parts import Column, Draws, Metric
from fmgsc_link.parts._registry import enter

# LLRs are counted by the leading bits of their float32: 16 bins an octave, from 2^−12 to 2^12.
_DROPPED_BITS = 19
_FIRST_BIN = (127 - 12) * 16
_BINS = 24 * 16
_SCALES = 2 ** np.arange(-10, 6, 0.25)


@cache
def _information() -> Array:
    """`[scales, 2 × bins]`: what an LLR in each bin carries if its sign is right, then if wrong."""
    middles = (
        2 * np.arange(_FIRST_BIN, _FIRST_BIN + _BINS, dtype=np.int32) + 1
    ) << _DROPPED_BITS - 1
    sizes = middles.view(np.float32).astype(float) * (np.arange(_BINS) > 0)
    return np.asarray(1 - np.logaddexp(0, -np.outer(_SCALES, np.r_[sizes, -sizes])) / np.log(2))


@kernel
def _tally(tallies: Array, words: Array, bits: Array, draw: Array, sent: Array) -> None:
    """`words` are the LLRs as int32, so negative ones stand for the bit 0."""
    for row in range(len(words)):
        for i in range(sent[row]):
            size = min(
                max(((words[row, i] & 0x7FFFFFFF) >> _DROPPED_BITS) - _FIRST_BIN, 0), _BINS - 1
            )
            is_wrong = (words[row, i] < 0) == (bits[row, i] > 0)
            tallies[draw[row], is_wrong * _BINS + size] += 1


def _redundancy(constellation: Constellation, frame: Frame) -> Array:
    """`[draws]`: the label bits of a block, less the entropy of its symbols."""
    total = np.zeros(len(frame.labels))
    for is_mode, bits, rate_index in modes_in(frame) if constellation.is_shaped else ():
        priors = constellation.priors(bits, rate_index)
        total += is_mode.sum(axis=1) * (bits + priors @ np.log2(priors))
    return total


class Gmi(Metric):
    result_columns: ClassVar = {
        "gmi": Column("The rate that the LLRs could carry with an ideal code.", "GMI (bit/s/Hz)")
    }

    def measure(self, draws: Draws) -> None:
        if not {"interleaved", "llr"} <= {*draws.signals}:
            return
        setup = draws.setup
        carried = np.zeros(len(draws))
        for span, signals in draws.send(setup.blocks, ["interleaved", f"{FINAL}llr"]):
            frame = signals["frame"]
            words = plain(signals[f"{FINAL}llr"], np.float32).view(np.int32)
            rows = (plain(x, np.int32) for x in (frame.draw, frame.codewords[:, -1]))
            tallies = np.zeros((len(frame.labels), 2 * _BINS))
            _tally(tallies, words, plain(signals["interleaved"], np.uint8), *rows)
            carried[span] = np.einsum("db,sb->ds", tallies, _information()).max(axis=1, initial=0)
            carried[span] -= _redundancy(setup.constellation, frame) * setup.blocks
        draws.count("gmi", carried.clip(0), setup.blocks * len(setup.band))


enter("metric", "gmi", Gmi)

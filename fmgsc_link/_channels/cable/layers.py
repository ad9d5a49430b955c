"""The cable as a layer."""

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._channels.cable.line import Line
from fmgsc_link._channels.propagation.layers import Blockwise
from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.operations import Operations
from fmgsc_link._layers.stage import Propagating
from fmgsc_link._link.grid import signed

__all__: list[str] = []


@lru_cache(maxsize=4)
def _response(line: Line, size: int) -> Array:
    return line.response(size).astype(np.complex64)


@serializable
class CableChannel(Blockwise, Propagating):
    """Sends the blocks, oversampled, through a `line`, and returns what the receiver's DFT sees.

    The convolution is cyclic over the draw, so that the first block has neighbours too. `response`
    only tells the number of antennas, which all have the same line.
    """

    is_default = _is_cyclic = True
    _settings = ("subcarriers", "cyclic_prefix", "line")
    _axes: ClassVar = {"signal": "draws senders? samples", "response": "draws pairs? N"}
    _gives = ("complex64 draws antennas? samples",)

    def __init__(self, subcarriers: int, cyclic_prefix: int, line: Any, **kwargs: Any) -> None:
        super().__init__(subcarriers, cyclic_prefix, **kwargs)
        self.line = tuple(line)

    def call(self, signal: Tensor, response: Tensor) -> Tensor:
        return self._run(signal=signal, response=response)

    def apply(self, ops: Operations, signal: Tensor, response: Tensor) -> Tensor:
        line = Line(*self.line)
        size, lead = line.oversampling * self.subcarriers, line.oversampling * self.cyclic_prefix
        tones = signed(np.arange(self.subcarriers), self.subcarriers)
        bins = (tones + line.centre) % size
        # Each bin takes a subcarrier, or its conjugate, or the zero behind those.
        sources = np.full(size, 2 * self.subcarriers)
        is_sent = (tones + line.centre > 0) | (not line.centre)
        sources[bins[is_sent]] = np.flatnonzero(is_sent)
        if line.centre:
            sources[-bins[is_sent]] = self.subcarriers + np.flatnonzero(is_sent)
        blocks = self._blocks(ops, signal)
        spectra = ops.fft(ops.sum(blocks, 1))
        both = ops.widen(ops.concatenate([spectra, ops.conj(spectra)], 2), 2 * self.subcarriers + 1)
        sent = ops.unscaled_ifft(ops.take(both, sources, 2))
        samples = blocks.shape[2] * (size + lead)
        sent = ops.reshape(ops.concatenate([sent[..., size - lead :], sent], 2), (-1, samples))
        arrived = ops.unscaled_ifft(ops.fft(sent) * _response(line, samples))
        seen = ops.fft(ops.reshape(arrived, (-1, 1, blocks.shape[2], size + lead))[..., lead:])
        turns = np.exp(-2j * np.pi * line.shift * tones / self.subcarriers)
        turns /= samples * size * self.subcarriers
        seen = ops.take(seen, bins, 3) * turns.astype(np.complex64)
        if len(response.shape) == 2:
            return self._stream(ops, seen, ())
        antennas = response.shape[1] // blocks.shape[1]
        return self._stream(ops, ops.concatenate([seen] * antennas, 1), (antennas,))

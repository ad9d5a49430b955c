"""The encoder and the decoder of incremental redundancy. Only retransmissions run them.

`transmission` has each row's number from 1, and 0 for one that is not sent again.
"""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.stage import Stage
from fmgsc_link._link.code import Code, with_earlier, wrong_bits
from fmgsc_link._link.frame import Frame

__all__: list[str] = []


class _OfCode(Stage):
    _settings = ("code",)
    _axes: ClassVar = {
        "bits": "codewords codeword_bits",
        "coded": "codewords coded_bits",
        "deinterleaved": "codewords coded_bits",
        "transmission": "codewords",
        "soft_buffer": "codewords versions coded_bits",
    }

    def __init__(self, code: Code, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.code = code


@serializable
class RedundancyEncoder(_OfCode):
    """Each row's coded bits in its redundancy version. The other rows keep those of `coded`."""

    _gives = ("uint8 codewords coded_bits",)

    def call(self, bits: Tensor, coded: Tensor, frame: Frame, transmission: Tensor) -> Tensor:
        return self._run(bits=bits, coded=coded, frame=frame, transmission=transmission)

    def _kernel(self, bits: Array, coded: Array, frame: Frame, transmission: Array) -> Array:
        coded = coded.copy()
        for number in np.unique(transmission[transmission > 0]).tolist():
            rows = np.flatnonzero(transmission == number)
            coded[rows] = self.code.redundancy(bits[rows], frame.codewords[rows], number)
        return coded


@serializable
class CombiningDecoder(_OfCode):
    """Decodes each resent row from all its transmissions, and counts its wrong bits."""

    _gives = ("int32 codewords",)

    def call(
        self,
        deinterleaved: Tensor,
        bits: Tensor,
        frame: Frame,
        transmission: Tensor,
        soft_buffer: Tensor,
    ) -> Tensor:
        earlier = {"transmission": transmission, "soft_buffer": soft_buffer}
        return self._run(deinterleaved=deinterleaved, bits=bits, frame=frame, **earlier)

    def _kernel(
        self,
        deinterleaved: Array,
        bits: Array,
        frame: Frame,
        transmission: Array,
        soft_buffer: Array,
    ) -> Array:
        errors, payloads = np.zeros(len(bits), np.int32), self.code.payloads(frame)
        for rows, _, llrs in with_earlier(deinterleaved, transmission, soft_buffer):
            decoded = self.code.combine(llrs, frame.codewords[rows])
            errors[rows] = wrong_bits(bits[rows], decoded, payloads[rows])
        return errors

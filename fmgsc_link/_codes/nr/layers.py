"""The layers that code, scramble and decode transport blocks."""

from typing import ClassVar, cast

from fmgsc_link._codes.ldpc import scrambling
from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.coding import CodeStage
from fmgsc_link._link.code import Code
from fmgsc_link._link.frame import Frame

__all__: list[str] = []


@serializable
class TransportEncoder(CodeStage[Code]):
    """Takes as many bits of each row as its transport block has."""

    _axes: ClassVar = {"bits": "codewords codeword_bits"}
    _gives = ("uint8 codewords coded_bits",)

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def _kernel(self, bits: Array, frame: Frame) -> Array:
        return cast(Array, self.code.redundancy(bits, frame.codewords, 0))


@serializable
class TransportDecoder(CodeStage[Code]):
    """Gives each transport block's bits, and zeros behind them."""

    _axes: ClassVar = {"llr": "codewords coded_bits"}
    _gives = ("uint8 codewords codeword_bits",)

    def call(self, llr: Tensor, frame: Frame) -> Tensor:
        return self._run(llr=llr, frame=frame)

    def _kernel(self, llr: Array, frame: Frame) -> Array:
        return self.code.combine([llr], frame.codewords)


@serializable
class Scrambler(CodeStage[Code]):
    """Adds the standard's Gold sequence to each transport block's coded bits."""

    _axes: ClassVar = {"bits": "codewords coded_bits"}
    _kernel = staticmethod(scrambling.scramble)
    _gives = ("uint8 codewords coded_bits",)

    def call(self, bits: Tensor) -> Tensor:
        return self._run(bits=bits)


@serializable
class Descrambler(CodeStage[Code]):
    """Undoes `Scrambler` on LLRs."""

    _axes: ClassVar = {"llr": "codewords coded_bits"}
    _kernel = staticmethod(scrambling.descramble)
    _gives = ("float32 codewords coded_bits",)

    def call(self, llr: Tensor) -> Tensor:
        return self._run(llr=llr)

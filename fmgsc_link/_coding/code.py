"""The interface that the rest of the link sees of a channel code."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from fmgsc_link._common import FmgscError


class Code(ABC):
    """A family of block codes that share a number of information bits.

    Allocation, framing, mapping and counting use only this interface. To add a code, subclass it
    and give `models.Link` an encoder and a decoder layer for it.
    """

    codeword_bits: int
    """Information bits in a codeword."""

    @property
    @abstractmethod
    def code_rates(self) -> tuple[Fraction, ...]:
        """The nominal rates, which leave out any tail."""

    @property
    @abstractmethod
    def lengths(self) -> tuple[int, ...]:
        """Coded bits in a codeword, for each rate."""

    @abstractmethod
    def get_config(self) -> dict[str, Any]:
        """The constructor's arguments, as JSON values."""

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Code":
        """The inverse of `get_config`."""
        return cls(**config)


def check_codeword_bits(codeword_bits: int) -> None:
    """Refuse a codeword without information."""
    if codeword_bits < 1:
        raise FmgscError(f"codeword_bits must be at least 1, not {codeword_bits}")


@dataclass(frozen=True)
class Uncoded(Code):
    """No code. Bits are still counted in words of `codeword_bits`, which gives BLER a meaning."""

    codeword_bits: int = 1024

    def __post_init__(self) -> None:
        check_codeword_bits(self.codeword_bits)

    @property
    def code_rates(self) -> tuple[Fraction, ...]:
        return (Fraction(1),)

    @property
    def lengths(self) -> tuple[int, ...]:
        return (self.codeword_bits,)

    def get_config(self) -> dict[str, Any]:
        return {"codeword_bits": self.codeword_bits}

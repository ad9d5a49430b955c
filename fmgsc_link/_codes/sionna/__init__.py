"""Sionna's encoders and decoders as a `Code`."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from fmgsc_link._common import FmgscError
from fmgsc_link._link.code import LDPC_COLOUR_SENSITIVITY, Code, has_large_events
from fmgsc_link._link.stages import Backend


class SionnaCode(Code):
    """A pair of Sionna's blocks, such as its LDPC, Polar, Turbo or convolutional ones.

    The code has one rate: information bits over coded bits, any tail included.

    Args:
        encoder: Takes `[codewords, k]` bits as floats.
        decoder: Takes their LLRs, and gives hard decisions on the k information bits.
        codeword_bits: k, for an encoder that takes any length. The default is then 1,024.
    """

    def __init__(self, encoder: Any, decoder: Any, codeword_bits: int | None = None) -> None:
        from fmgsc_link._compute.framework import tf

        known = getattr(encoder, "k_target", None)
        if known is None and (encoder.built or not hasattr(encoder, "terminate")):
            known = encoder.k
        if known and codeword_bits not in (None, known):
            raise FmgscError(f"SionnaCode: the encoder takes {known} bits, not {codeword_bits}")
        self.encoder = encoder
        self.decoder = decoder
        self.codeword_bits = int(known or codeword_bits or 1024)
        bits = np.random.default_rng(0).integers(0, 2, (2, self.codeword_bits)).astype(np.float32)
        try:
            coded = encoder(tf.constant(bits))
            decoded = np.asarray(decoder(20 * coded - 10))
        except (TypeError, ValueError, tf.errors.OpError) as error:
            raise FmgscError(f"SionnaCode: the decoder does not fit the encoder: {error}") from None
        if not np.array_equal(decoded, bits):
            raise FmgscError(
                "SionnaCode: on a clean channel the decoder does not return the encoder's bits; it "
                "must give hard decisions on the information bits alone"
            )
        self._length = int(coded.shape[1])

    def __repr__(self) -> str:
        return f"SionnaCode({type(self.encoder).__name__}, {self.codeword_bits}, {self._length})"

    @property
    def code_rates(self) -> tuple[Fraction, ...]:
        return (Fraction(self.codeword_bits, self._length),)

    @property
    def lengths(self) -> tuple[int, ...]:
        return (self._length,)

    @property
    def colour_sensitivity(self) -> float:
        """That of the built-in LDPC code, for Sionna's."""
        is_ldpc = type(self.encoder).__name__.startswith("LDPC")
        return LDPC_COLOUR_SENSITIVITY * (is_ldpc and has_large_events(self))

    def get_config(self) -> dict[str, Any]:
        raise FmgscError("Sionna's blocks cannot be saved, so neither can a link with a SionnaCode")

    def make_layers(self, backend: Backend) -> Mapping[str, Any]:
        from fmgsc_link._codes.sionna.layers import RowByRow

        return {
            "encoder": RowByRow(self.encoder, self._length, name="encoder"),
            "decoder": RowByRow(self.decoder, self.codeword_bits, name="decoder"),
        }

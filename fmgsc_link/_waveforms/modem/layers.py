"""The FMG-SC modulator, and what a demodulator shares with it."""

import math
from typing import Any, ClassVar

from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, spec, to_complex
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import Stage, require
from fmgsc_link._waveforms.modem import kernels

__all__ = ["Modulator"]


def same_group(labels: Tensor) -> Tensor:
    """`[draws, N, N]`: 1 where two subcarriers share a group."""
    return tf.cast((labels[:, :, None] == labels[:, None]) & (labels[:, None] > 0), tf.float32)


def spreading(labels: Tensor) -> Tensor:
    """`[draws, N, N]`: the unitary DFTs of all groups in one symmetric matrix."""
    members = same_group(labels)
    rank = tf.cast(tf.reduce_sum(tf.linalg.band_part(members, -1, 0), axis=2), tf.int32) - 1
    size = tf.maximum(tf.reduce_sum(members, axis=2, keepdims=True), 1)
    turns = tf.cast(rank[:, :, None] * rank[:, None] % tf.cast(size, tf.int32), tf.float32) / size
    scale, angle = members / tf.sqrt(size), -2 * math.pi * turns
    return tf.complex(scale * tf.cos(angle), scale * tf.sin(angle))


def amplitude(power: Tensor) -> Tensor:
    """The square root, with a finite gradient on silent subcarriers."""
    return to_complex(tf.where(power > 0, tf.sqrt(tf.maximum(power, 1e-30)), 0.0))


class Modem(Stage):
    _settings: tuple[str, ...] = ("cyclic_prefix",)

    def __init__(self, cyclic_prefix: int = 8, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require(cyclic_prefix >= 0, self, "cyclic_prefix cannot be negative")
        self.cyclic_prefix = cyclic_prefix

    def _fit(self, sizes: Sizes) -> None:
        if "N" in sizes:
            require(self.cyclic_prefix <= sizes["N"], self, "the prefix is longer than the block")
            period = sizes["N"] + self.cyclic_prefix
            require(
                not sizes.get("samples", 0) % period,
                self,
                f"needs whole blocks of {period} samples",
            )


@serializable
class Modulator(Modem):
    """Σ_k F_N^H A_k P_k F_k x_k for each block, then the cyclic prefix. All DFTs are unitary.

    Input: `symbols`, `[draws, blocks, N]` complex64; x_k is what stands at the positions of group
    k. `frame` gives the groups and powers.

    Output: `[draws, blocks × (N + cyclic_prefix)]` complex64.
    """

    _axes: ClassVar = {"symbols": "draws time N"}
    _kernel = staticmethod(kernels.modulate)

    def call(self, symbols: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, frame=frame)

    def compute_output_spec(self, symbols: Tensor, frame: Frame) -> Tensor:
        draws, blocks, size = symbols.shape
        return spec("complex64", draws, blocks and size and blocks * (size + self.cyclic_prefix))

    def _graph(self, symbols: Tensor, frame: Frame) -> Tensor:
        size = frame.labels.shape[1]
        spectrum = symbols @ spreading(frame.labels) * amplitude(frame.power)[:, None]
        blocks = matrix_dft.ifft(spectrum) * math.sqrt(size)
        prefixed = tf.concat([blocks[..., size - self.cyclic_prefix :], blocks], axis=2)
        signal = tf.reshape(prefixed, [tf.shape(symbols)[0], -1])
        return tf.ensure_shape(signal, self.compute_output_spec(symbols, frame).shape)

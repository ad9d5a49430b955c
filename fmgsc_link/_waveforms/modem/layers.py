"""The FMG-SC modulator, and what a demodulator shares with it."""

import math
from typing import Any, ClassVar

from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import Stage, require
from fmgsc_link._waveforms.modem import graphs, kernels

__all__ = ["Modulator"]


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
            blocks = sizes.get("samples", 0) // period
            require(
                not blocks or sizes.get("time", blocks) == blocks,
                self,
                f"needs a response for each of {blocks} blocks",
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
        spectrum = graphs.spread(symbols, frame.labels) * graphs.amplitude(frame.power)[:, None]
        blocks = matrix_dft.ifft(spectrum) * math.sqrt(size)
        prefixed = tf.concat([blocks[..., size - self.cyclic_prefix :], blocks], axis=2)
        signal = tf.reshape(prefixed, [tf.shape(symbols)[0], -1])
        return tf.ensure_shape(signal, self.compute_output_spec(symbols, frame).shape)


class Demodulating(Modem):
    """The arguments and shapes of every demodulator; see `Demodulator`."""

    _axes: ClassVar = {"signal": "draws samples", "response": "draws time? N"}
    _by_block = False  # Whether each block has its own variance even on a still channel.

    def call(
        self,
        signal: Tensor,
        frame: Frame,
        response: Tensor,
        noise_variance: Tensor,
        gain: Tensor = 1.0,
        distortion: Tensor = 0.0,
    ) -> tuple[Tensor, Tensor]:
        channel = {"response": response, "gain": gain, "distortion": distortion}
        symbols, variance = self._run(
            signal=signal, frame=frame, noise_variance=noise_variance, **channel
        )
        return symbols, variance

    def compute_output_spec(
        self, signal: Tensor, frame: Frame, response: Tensor = None, *_: Any, **__: Any
    ) -> Any:
        (draws, samples), size = signal.shape, frame.labels.shape[1]
        blocks = samples and size and samples // (size + self.cyclic_prefix)
        each = self._by_block or (response is not None and len(response.shape) == 3)
        return spec("complex64", draws, blocks, size), spec(
            "float32", draws, *[blocks] * each, size
        )

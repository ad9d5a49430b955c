"""The demodulator with its linear equaliser."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from fmgsc_link._common import Array
from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, spec, to_complex
from fmgsc_link._link.frame import Frame
from fmgsc_link._receivers.linear import kernels
from fmgsc_link._waveforms.modem.layers import Modem, amplitude, same_group, spreading

__all__ = ["Demodulator"]


@serializable
class Demodulator(Modem):
    """Drops the prefix, equalises each subcarrier by MMSE, despreads, and removes the bias.

    Input: `signal`, `[draws, blocks × (N + cyclic_prefix)]` complex64; `frame`; `response`,
    `[draws, N]` complex64, the channel as the receiver knows it; `noise_variance`, `[draws]`.
    With an amplifier, `gain` is its Bussgang gain and `distortion` its error's power, `[draws]`.

    Output: the symbols, `[draws, blocks, N]` complex64, and their error variance 1/γ,
    `[draws, N]` float32.
    """

    _axes: ClassVar = {"signal": "draws samples", "response": "draws N"}
    _kernel = staticmethod(kernels.demodulate)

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

    def compute_output_spec(self, signal: Tensor, frame: Frame, *_: Any, **__: Any) -> Any:
        (draws, samples), size = signal.shape, frame.labels.shape[1]
        blocks = samples and size and samples // (size + self.cyclic_prefix)
        return spec("complex64", draws, blocks, size), spec("float32", draws, size)

    def _graph(
        self,
        signal: Tensor,
        frame: Frame,
        response: Tensor,
        noise_variance: Tensor,
        gain: Tensor,
        distortion: Tensor,
    ) -> tuple[Tensor, Tensor]:
        size = frame.labels.shape[1]
        noise, gain, distortion = (
            tf.reshape(x, [-1, 1]) for x in (noise_variance, gain, distortion)
        )
        path = response * gain * amplitude(frame.power)
        unwanted = tf.maximum(noise + distortion * power_of(response), 1e-30)
        total = power_of(path) + unwanted
        members = same_group(frame.labels)
        members /= tf.maximum(tf.reduce_sum(members, axis=2, keepdims=True), 1)
        bias = tf.maximum(tf.linalg.matvec(members, power_of(path) / total), kernels.MIN_VARIANCE)
        variance = tf.linalg.matvec(members, unwanted / total) / bias
        variance = tf.where(frame.labels > 0, variance, kernels.MAX_VARIANCE)
        weights = tf.math.conj(path) * to_complex(1 / total / bias / math.sqrt(size))
        blocks = tf.reshape(signal, [tf.shape(signal)[0], -1, size + self.cyclic_prefix])
        spectrum = matrix_dft.fft(blocks[..., self.cyclic_prefix :]) * weights[:, None]
        symbols = spectrum @ tf.math.conj(spreading(frame.labels))
        symbols = tf.ensure_shape(symbols, self.compute_output_spec(signal, frame)[0].shape)
        return symbols, tf.clip_by_value(variance, kernels.MIN_VARIANCE, kernels.MAX_VARIANCE)


class WeightedDemodulator(Demodulator):
    """`Demodulator` with the weights that a function gives; see `parts.Equalizer`."""

    _settings = ("cyclic_prefix", "weigh")
    _kernel = staticmethod(kernels.demodulate_by)  # type: ignore[assignment]

    def __init__(
        self, cyclic_prefix: int, weigh: Callable[[Array, Array], Array], **kwargs: Any
    ) -> None:
        super().__init__(cyclic_prefix, **kwargs)
        self.weigh = weigh

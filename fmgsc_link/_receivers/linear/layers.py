"""The demodulator with its linear equaliser."""

import math
from collections.abc import Callable
from typing import Any

from fmgsc_link._common import Array
from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.buffers import by_block
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, to_complex
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import require
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE, ZERO_FORCING
from fmgsc_link._receivers.linear import kernels
from fmgsc_link._waveforms.modem import graphs
from fmgsc_link._waveforms.modem.layers import Demodulating

__all__ = ["Demodulator"]


@serializable
class Demodulator(Demodulating):
    """Drops the prefix, equalises each subcarrier by MMSE, despreads, and removes the bias.

    Input: `signal`, `[draws, blocks × (N + cyclic_prefix)]` complex64; `frame`; `response`,
    `[draws, N]` complex64, the channel as the receiver knows it; `noise_variance`, `[draws]`.
    With an amplifier, `gain` is its Bussgang gain and `distortion` its error's power, `[draws]`.

    Output: the symbols, `[draws, blocks, N]` complex64, and their error variance 1/γ,
    `[draws, N]` float32. With a response for each block, `[draws, blocks, N]`, each has its own.
    """

    _residual = 1.0
    _kernel = staticmethod(kernels.demodulate)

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
            tf.reshape(x, [-1, 1, 1]) for x in (noise_variance, gain, distortion)
        )
        labels, channel = frame.labels, by_block(response)
        path = channel * gain * graphs.amplitude(frame.power)[:, None]
        unwanted = tf.maximum(noise + distortion * power_of(channel), 1e-30) / self._residual
        total, count = power_of(path) + unwanted, graphs.group_size(labels)
        bias = tf.maximum(graphs.group_sum(power_of(path) / total, labels) / count, MIN_VARIANCE)
        variance = graphs.group_sum(unwanted / total, labels) / count / bias * self._residual
        variance = tf.where(labels[:, None] > 0, variance, MAX_VARIANCE)
        weights = tf.math.conj(path) * to_complex(1 / total / bias / math.sqrt(size))
        blocks = tf.reshape(signal, [tf.shape(signal)[0], -1, size + self.cyclic_prefix])
        spectrum = matrix_dft.fft(blocks[..., self.cyclic_prefix :]) * weights
        shapes = [one.shape for one in self.compute_output_spec(signal, frame, response)]
        variance = tf.clip_by_value(variance, MIN_VARIANCE, MAX_VARIANCE)
        return (
            tf.ensure_shape(graphs.spread(spectrum, labels, 1), shapes[0]),
            tf.ensure_shape(variance if len(shapes[1]) == 3 else variance[:, 0], shapes[1]),
        )


@serializable
class ZeroForcingDemodulator(Demodulator):
    """`Demodulator` with the inverse of the channel, which is left out where that is next to 0."""

    _residual = ZERO_FORCING
    _kernel = staticmethod(kernels.force_zeros)


class WeightedDemodulator(Demodulator):
    """`Demodulator` with the weights that a function gives; see `parts.Equalizer`."""

    _settings = ("cyclic_prefix", "weigh")
    _kernel = staticmethod(kernels.demodulate_by)

    def __init__(
        self, cyclic_prefix: int, weigh: Callable[[Array, Array], Array], **kwargs: Any
    ) -> None:
        super().__init__(cyclic_prefix, **kwargs)
        self.weigh = weigh

    def _fit(self, sizes: Sizes) -> None:
        super()._fit(sizes)
        require(
            "time" not in sizes, self, "a function cannot weigh a response that changes by block"
        )

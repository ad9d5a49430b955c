"""The linear equaliser, and the demodulator that spans it."""

from collections.abc import Callable
from typing import Any, ClassVar

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import by_block
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, spec, to_complex
from fmgsc_link._compute.operations import ON_ARRAYS, ON_TENSORS
from fmgsc_link._compute.slicing import chained
from fmgsc_link._layers.state import Equalizing, fold
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE
from fmgsc_link._receivers.linear import kernels
from fmgsc_link._waveforms.modem import graphs
from fmgsc_link._waveforms.modem.layers import Modem

__all__ = ["Demodulator", "GridEqualizer"]


def mmse_weights(response: Tensor, noise: Tensor, frame: Frame) -> tuple[Tensor, Tensor]:
    """The MMSE weight w of each subcarrier over its group's bias μ, and the error variance 1/γ.

        w = a* / (|a|² + σ²)        μ = mean(w a)        1/γ = (1 − μ) / μ

    a is the response times the subcarrier's amplitude, and the mean runs over the group. This is
    the receiver of Yang, Zhang, Lie and Zhang, "Flexible Multi-Group Single-Carrier Modulation".
    `response` and `noise` are `[draws, 1 or blocks, N]`. On arrays, `linear.kernels` has the same
    for a still channel, and `_receivers.blockwise` for weights that change from block to block.
    """

    def group_mean(values: Tensor) -> Tensor:
        return graphs.group_sum(values, frame.labels) / graphs.group_size(frame.labels)

    path = response * graphs.amplitude(frame.power)[:, None]
    total = power_of(path) + noise
    weights = tf.math.conj(path) / to_complex(total)
    bias = tf.maximum(group_mean(power_of(path) / total), MIN_VARIANCE)
    error = group_mean(noise / total)  # 1 − μ, without the rounding of a difference.
    return weights / to_complex(bias), error / bias


def _equalized(
    grid: Tensor, frame: Frame, response: Tensor, noise: Tensor, residual: float
) -> tuple[Tensor, Tensor]:
    noise = tf.maximum(noise[:, 0], 1e-30) / residual
    weights, variance = mmse_weights(response[:, 0], noise, frame)
    variance = tf.where(frame.labels[:, None] > 0, variance * residual, MAX_VARIANCE)
    variance = tf.clip_by_value(variance, MIN_VARIANCE, MAX_VARIANCE)
    return grid * weights, variance[:, 0] if response.shape[2] == 1 else variance


@serializable
class GridEqualizer(Equalizing):
    """Multiplies the grid by `mmse_weights`, for symbols of the power `residual`.

    That is 1 for MMSE. A large one gives zero forcing, with finite weights on a null.

    Input: `grid`, `[draws, blocks, N]` complex64; `frame`; and the channel state, `state_response`
    and `state_noise`. Output: the grid without bias, and the `[draws, N]` variance of each symbol.
    """

    _settings = ("residual",)
    _kernel = staticmethod(kernels.equalize)

    def __init__(self, residual: float = 1.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.residual = residual

    def _graph(
        self, grid: Tensor, frame: Frame, state_response: Tensor, state_noise: Tensor
    ) -> tuple[Tensor, Tensor]:
        return _equalized(grid, frame, state_response, state_noise, self.residual)


class WeightedEqualizer(Equalizing):
    """Multiplies the grid by the weights that a function gives; see `parts.Equalizer`."""

    _settings = ("weigh",)
    _kernel = staticmethod(kernels.equalize_by)

    def __init__(self, weigh: Callable[[Array, Array], Array], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.weigh = weigh


@serializable
class Demodulator(Modem):
    """Drops the prefix, equalises each subcarrier by MMSE, despreads, and removes the bias.

    Input: `signal`, `[draws, blocks × (N + cyclic_prefix)]` complex64; `frame`; `response`,
    `[draws, N]` complex64, the channel as the receiver knows it; `noise_variance`, `[draws]`.
    With an amplifier, `gain` is its Bussgang gain and `distortion` its error's power, `[draws]`.
    Output: the symbols, `[draws, blocks, N]` complex64, and their error variance 1/γ,
    `[draws, N]` float32. With a response for each block, `[draws, blocks, N]`, each has its own.
    """

    _axes: ClassVar = {"signal": "draws samples", "response": "draws time? N"}
    residual = 1.0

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
        draws, samples = signal.shape
        size = frame.labels.shape[1]
        blocks = samples and size and samples // (size + self.cyclic_prefix)
        each = [blocks] * (response is not None and by_block(response).shape[1] != 1)
        return spec("complex64", draws, blocks, size), spec("float32", draws, *each, size)

    @chained
    def _kernel(self, signal: Array, frame: Frame, response: Array, **others: Array) -> Any:
        state = fold(ON_ARRAYS, by_block(response)[:, None], frame, **others)
        return kernels.demodulate(signal, frame, *state, self.cyclic_prefix, self.residual)

    def _graph(self, signal: Tensor, frame: Frame, response: Tensor, **others: Tensor) -> Any:
        state = fold(ON_TENSORS, by_block(response)[:, None], frame, **others)
        grid = graphs.from_samples(signal, frame.labels.shape[1], self.cyclic_prefix)
        grid, variance = _equalized(grid, frame, *state, self.residual)
        return graphs.spread(grid, frame.labels, 1), variance

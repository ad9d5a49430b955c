"""The FMG-SC modulator, and the demodulator with its MMSE equaliser."""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._allocation.allocation import Frame
from fmgsc_link._common import Array
from fmgsc_link._kernels import dft, modem
from fmgsc_link._kernels.jit import empty
from fmgsc_link.layers import _matrix_dft
from fmgsc_link.layers._channel import per_draw
from fmgsc_link.layers._checks import Sizes
from fmgsc_link.layers._framework import serializable, tf
from fmgsc_link.layers._stage import Stage, Tensor, floats, power_of, require, spec, to_complex


def _members(labels: Tensor) -> Tensor:
    """`[draws, N, N]`: 1 where two subcarriers share a group."""
    return tf.cast((labels[:, :, None] == labels[:, None]) & (labels[:, None] > 0), tf.float32)


def _spreading(labels: Tensor) -> Tensor:
    """`[draws, N, N]`: the unitary DFTs of all groups in one symmetric matrix."""
    members = _members(labels)
    rank = tf.cast(tf.reduce_sum(tf.linalg.band_part(members, -1, 0), axis=2), tf.int32) - 1
    size = tf.maximum(tf.reduce_sum(members, axis=2, keepdims=True), 1)
    turns = tf.cast(rank[:, :, None] * rank[:, None] % tf.cast(size, tf.int32), tf.float32) / size
    scale, angle = members / tf.sqrt(size), -2 * math.pi * turns
    return tf.complex(scale * tf.cos(angle), scale * tf.sin(angle))


def _amplitude(power: Tensor) -> Tensor:
    """The square root, with a finite gradient on silent subcarriers."""
    return to_complex(tf.where(power > 0, tf.sqrt(tf.maximum(power, 1e-30)), 0.0))


class _Modem(Stage):
    _settings = ("cyclic_prefix",)
    _chains = True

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

    def _transform(
        self, symbols: Array, signal: Array, frame: Frame, factors: Array, receive: bool
    ) -> None:
        draws, blocks, size = symbols.shape
        work = empty((3, (dft.WORK_SIZE * size + 1) * dft.ELEMENT), np.float32)
        signal = floats(signal).reshape(draws, blocks, 2 * (size + self.cyclic_prefix))
        modem.run_modem(floats(symbols), signal, frame.labels, factors, work, int(receive))


@serializable
class Modulator(_Modem):
    """Σ_k F_N^H A_k P_k F_k x_k for each block, then the cyclic prefix. All DFTs are unitary.

    Input: `symbols`, `[draws, blocks, N]` complex64; x_k is what stands at the positions of group
    k. `frame` gives the groups and powers.

    Output: `[draws, blocks × (N + cyclic_prefix)]` complex64.
    """

    _axes: ClassVar = {"symbols": "draws time N"}

    def call(self, symbols: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, frame=frame)

    def compute_output_spec(self, symbols: Tensor, frame: Frame) -> Tensor:
        draws, blocks, size = symbols.shape
        return spec("complex64", draws, blocks and size and blocks * (size + self.cyclic_prefix))

    def _kernel(self, symbols: Array, frame: Frame) -> Array:
        draws, blocks, size = symbols.shape
        signal = empty((draws, blocks * (size + self.cyclic_prefix)), np.complex64)
        self._transform(symbols, signal, frame, np.sqrt(frame.power).astype(np.complex64), False)
        return signal

    def _graph(self, symbols: Tensor, frame: Frame) -> Tensor:
        size = frame.labels.shape[1]
        spectrum = symbols @ _spreading(frame.labels) * _amplitude(frame.power)[:, None]
        blocks = _matrix_dft.ifft(spectrum) * math.sqrt(size)
        prefixed = tf.concat([blocks[..., size - self.cyclic_prefix :], blocks], axis=2)
        signal = tf.reshape(prefixed, [tf.shape(symbols)[0], -1])
        return tf.ensure_shape(signal, self.compute_output_spec(symbols, frame).shape)


@serializable
class Demodulator(_Modem):
    """Drops the prefix, equalises each subcarrier by MMSE, despreads, and removes the bias.

    Input: `signal`, `[draws, blocks × (N + cyclic_prefix)]` complex64; `frame`; `response`,
    `[draws, N]` complex64, the channel as the receiver knows it; `noise_variance`, `[draws]`.
    With an amplifier, `gain` is its Bussgang gain and `distortion` its error's power, `[draws]`.

    Output: the symbols, `[draws, blocks, N]` complex64, and their error variance 1/γ,
    `[draws, N]` float32.
    """

    _axes: ClassVar = {"signal": "draws samples", "response": "draws N"}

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

    def _kernel(
        self,
        signal: Array,
        frame: Frame,
        response: Array,
        noise_variance: Array,
        gain: Array,
        distortion: Array,
    ) -> tuple[Array, Array]:
        draws, size = frame.labels.shape
        blocks = signal.shape[1] // (size + self.cyclic_prefix)
        scalars = (per_draw(values, draws) for values in (noise_variance, gain, distortion))
        weights, variance = modem.equalizer(frame.labels, frame.power, response, *scalars)
        symbols = empty((draws, blocks, size), np.complex64)
        self._transform(symbols, signal, frame, weights, True)
        return symbols, variance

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
        path = response * gain * _amplitude(frame.power)
        unwanted = tf.maximum(noise + distortion * power_of(response), 1e-30)
        total = power_of(path) + unwanted
        members = _members(frame.labels)
        members /= tf.maximum(tf.reduce_sum(members, axis=2, keepdims=True), 1)
        bias = tf.maximum(tf.linalg.matvec(members, power_of(path) / total), modem.MIN_VARIANCE)
        variance = tf.linalg.matvec(members, unwanted / total) / bias
        variance = tf.where(frame.labels > 0, variance, modem.MAX_VARIANCE)
        weights = tf.math.conj(path) * to_complex(1 / total / bias / math.sqrt(size))
        blocks = tf.reshape(signal, [tf.shape(signal)[0], -1, size + self.cyclic_prefix])
        spectrum = _matrix_dft.fft(blocks[..., self.cyclic_prefix :]) * weights[:, None]
        symbols = spectrum @ tf.math.conj(_spreading(frame.labels))
        symbols = tf.ensure_shape(symbols, self.compute_output_spec(signal, frame)[0].shape)
        return symbols, tf.clip_by_value(variance, modem.MIN_VARIANCE, modem.MAX_VARIANCE)

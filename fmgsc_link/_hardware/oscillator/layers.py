"""The oscillator, and the tracker of the phase that pilots leave open."""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._channels.propagation import noise
from fmgsc_link._channels.propagation.layers import AWGN
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import by_block, empty, floats, plain
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of
from fmgsc_link._compute.operations import ON_ARRAYS, ON_TENSORS, Operations
from fmgsc_link._hardware.oscillator import kernels
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require
from fmgsc_link._link.constellation import Constellation, Qam
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.qam import spacings
from fmgsc_link._modulation.layers import turns_in_graph
from fmgsc_link._modulation.searching import Derotated

__all__: list[str] = []
_OWN_NOISE = np.uint32(0x05C111A7)  # Turns a draw's seed into that of its phase noise.


@serializable
class Oscillator(Stage):
    """Multiplies by exp(iφ), where φ takes Gaussian steps of this `mean` and `variance`.

    If `known`, the phase of each block's mean of exp(iφ), prefix left out, is taken off again.

    Input: `signal`, `[draws, samples]`, or with antennas between, which share φ; `seed`.
    """

    _settings = ("mean", "variance", "subcarriers", "cyclic_prefix", "known")
    _axes: ClassVar = {"signal": "draws antennas? samples", "seed": "draws 2"}
    _gives = ("complex64 draws antennas? samples",)

    def __init__(
        self,
        mean: float,
        variance: float,
        subcarriers: int,
        cyclic_prefix: int,
        known: bool,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.mean = mean
        self.variance = variance
        self.known = known
        self.subcarriers = subcarriers
        self.cyclic_prefix = cyclic_prefix
        self._period = subcarriers + cyclic_prefix
        self._noise = AWGN(backend="tensorflow")

    def _fit(self, sizes: Sizes) -> None:
        require(not sizes.get("samples", 0) % self._period, self, "needs whole blocks")

    def call(self, signal: Tensor, seed: Tensor) -> Tensor:
        return self._run(signal=signal, seed=seed)

    def _kernel(self, signal: Array, seed: Array) -> Array:
        steps = np.zeros((len(signal), (signal.shape[-1] + 1) // 2), np.complex64)
        if self.variance:
            steps = noise.add_noise(
                steps, np.array([2 * self.variance], np.float32), seed ^ _OWN_NOISE
            )
        out = empty(signal.shape, np.complex64)
        shape = (len(signal), -1, signal.shape[-1])
        sizes = self.subcarriers, self._period, self.known
        kernels.rotate(
            out.reshape(shape), signal.reshape(shape), floats(steps), float(self.mean), *sizes
        )
        return out

    def _graph(self, signal: Tensor, seed: Tensor) -> Tensor:
        draws, samples = tf.shape(signal)[0], signal.shape[-1]
        zeros = tf.zeros([draws, (samples + 1) // 2], tf.complex64)
        pairs = self._noise(zeros, tf.constant(2.0 * self.variance), seed ^ _OWN_NOISE)
        steps = tf.reshape(
            tf.stack([tf.math.real(pairs), tf.math.imag(pairs)], axis=2), [draws, -1]
        )
        phases = tf.cumsum(tf.cast(steps[:, :samples], tf.float64) + self.mean, axis=1) % (
            2 * math.pi
        )
        phasors = ON_TENSORS.turn(
            tf.reshape(tf.cast(phases, tf.float32), [draws, -1, self._period])
        )
        if self.known:
            common = tf.reduce_sum(phasors[..., self.cyclic_prefix :], axis=2, keepdims=True)
            phasors *= ON_TENSORS.turn(-tf.math.angle(common))
        return signal * tf.reshape(phasors, [-1, *[1] * (signal.shape.rank - 2), samples])


@serializable
class PhaseTracker(Stage):
    """Finds each block's common phase from its nearest points, and from the block before.

    A block adds the variance `walk` to the phase, and `drift` times what one block can tell of it.
    Pilots fix the phase anew every `interval` blocks. The phase's error adds to the variance.

    Input: `symbols`, `variance` and `frame`, as for `QamDemapper`. Output: the first two.
    """

    revises = ("variance",)
    decides = "symbols"
    _settings = ("walk", "drift", "interval", "constellation")
    _axes: ClassVar = {"symbols": "draws blocks N", "variance": "draws blocks? N"}
    _gives = ("complex64 draws blocks N", "float32 draws blocks N")

    def __init__(
        self,
        walk: float,
        drift: float,
        interval: int | None,
        constellation: Constellation | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.constellation = constellation or Qam()
        self.walk = walk
        self.drift = drift
        self.interval = interval

    def call(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Any:
        return self._run(symbols=symbols, variance=variance, frame=frame)

    def _walk(self, ops: Operations, variance: Tensor) -> Tensor:
        return self.walk + self.drift * (self.walk + 1 / ops.sum(1 / by_block(variance)[:, 0], 1))

    def _kernel(self, symbols: Array, variance: Array, frame: Frame) -> tuple[Array, Array]:
        derotated = Derotated.of(self.constellation, frame)
        out, variances = empty(symbols.shape, np.complex64), empty(symbols.shape, np.float32)
        walk = self._walk(ON_ARRAYS, variance), self.interval or symbols.shape[1]
        seen = derotated.seen(symbols, plain(by_block(variance), None))
        kernels.track(out, variances, *seen, *derotated.tables, *walk)
        return derotated.sent(out, variances)

    def _misses(self, tried: Tensor, bits: Tensor) -> Tensor:
        """The squared distance to the nearest point."""
        if not self.constellation.is_qam:
            points = {b: self.constellation.points(b) for b in self.constellation.orders}
            nearest = {
                b: tf.reduce_min(power_of(tried[..., None] - x), -1) for b, x in points.items()
            }
            return sum(tf.where(bits == b, distance, 0) for b, distance in nearest.items())
        spacing = tf.gather(spacings().astype(np.float32), bits)

        def miss(x: Tensor, axis_bits: Tensor) -> Tensor:
            size = tf.abs(x) / spacing
            top = tf.cast(2**axis_bits - 1, tf.float32)
            return (spacing * (size - tf.minimum(tf.floor(size / 2) * 2 + 1, top))) ** 2

        return miss(tf.math.real(tried), (bits + 1) // 2) + miss(tf.math.imag(tried), bits // 2)

    def _graph(self, symbols: Tensor, variance: Tensor, frame: Frame) -> tuple[Tensor, Tensor]:
        bits = frame.bits_per_symbol[..., None]
        turn = ON_TENSORS.turn
        walk = self._walk(ON_TENSORS, variance)[:, None]
        variance = by_block(variance)
        derotated = symbols * tf.math.conj(turns_in_graph(self.constellation, frame))

        def follow(state: tuple[Tensor, Tensor], block: Tensor) -> tuple[Tensor, Tensor]:
            phase, uncertainty = (
                x * tf.cast(block % (self.interval or 1 << 30) > 0, tf.float32) for x in state
            )
            expected = uncertainty = tf.minimum(uncertainty + walk, kernels.WIDEST**2) + 1e-12
            change = 0 * phase
            own = variance[:, block % variance.shape[1], :, None]
            for _ in range(2):
                phases = kernels.GRID * tf.sqrt(uncertainty) + change
                tried = derotated[:, block, :, None] * turn(-phase - phases)[:, None]
                misses = self._misses(tried, bits)
                cost = tf.reduce_sum(tf.where(bits > 0, misses / own, 0), axis=1)
                weights = tf.nn.softmax(-cost - phases**2 / (2 * expected))
                change = tf.reduce_sum(weights * phases, axis=1, keepdims=True)
                found = tf.reduce_sum(weights * (phases - change) ** 2, axis=1, keepdims=True)
                uncertainty = found + uncertainty * kernels.UNRESOLVED
            return phase + change, uncertainty

        states = tf.scan(follow, tf.range(symbols.shape[1]), (0 * walk, 0 * walk))
        phases, uncertainties = (tf.transpose(tf.stop_gradient(x), [1, 0, 2]) for x in states)
        return symbols * turn(-phases), variance + uncertainties

"""The channel state: what a channel does to each subcarrier, or what one end believes it does."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link import streams


class Impairment(NamedTuple):
    """What hardware makes of a signal x, by Bussgang's decomposition: g x + d.

    The distortion d is uncorrelated with x. Each field is `[draws]`, or `[draws, N]` for a device
    with memory.

    Attributes:
        gain: g, on the data.
        pilot_gain: g on any pilots. An estimate of the channel already holds it.
        distortion: The power of d on a subcarrier. It passes through the channel.
    """

    gain: Array
    pilot_gain: Array
    distortion: Array

    def after(self, earlier: "Impairment | None") -> "Impairment":
        """The impairment of this device behind an earlier one."""
        if earlier is None:
            return self
        is_flat = all(values.ndim == 1 for values in (*self, *earlier))
        first, then = (earlier, self) if is_flat else (earlier.each, self.each)
        distortion = first.distortion * squared(then.gain) + then.distortion
        return Impairment(first.gain * then.gain, first.pilot_gain * then.pilot_gain, distortion)

    @property
    def each(self) -> "Impairment":
        """The same, with fields that fit `[draws, N]`."""
        return Impairment(*(values.reshape(len(values), -1) for values in self))

    def snr(self, gains: Array, noise: float | Array) -> Array:
        """|g|² |h|² / (σ² + E|d|² |h|²), on subcarriers of these |h|² and this noise σ²."""
        gain, _, distortion = self.each
        return np.asarray(squared(gain) * gains / (noise + distortion * gains))


class Colouring(NamedTuple):
    """How the gain and the distortion of a device with memory vary over the N subcarriers.

    The gain has a mean power of 1, and the distortion a mean of 1.
    """

    gain: Array
    distortion: Array


def on_axes(values: npt.ArrayLike) -> Array:
    """A number, or an array that fits `[draws, N]`, on the five axes of a `ChannelState`."""
    return np.atleast_2d(values)[:, None, None, None]


def by_subcarrier(values: Array) -> Any:
    """The inverse of `on_axes`, by the mean over the other axes. One value becomes a number."""
    return values.item() if values.size == 1 else values.mean(axis=(1, 2, 3))


@dataclass(frozen=True, eq=False)
class ChannelState:
    """On each subcarrier, y = H (g x + d) + n + i, for the vector x that the antennas send.

    The same type holds the truth, the transmitter's knowledge, and a receiver's estimate. Every
    array is `[draws, receive antennas, transmit antennas, blocks, N]`, with size 1 along any axis
    on which it does not change. Variances are relative to P/N.

    Attributes:
        response: H.
        noise: The variance of n: white noise, and for an estimate also that of its error.
        interference: The variance of i: what coloured noise has above its least, and all else
            that acts like noise.
        impairment: The hardware's gain g and distortion d, if it has any.

    >>> state = ChannelState(np.ones((1, 2, 1, 1, 3)), np.full((1, 1, 1, 1, 1), 0.5))
    >>> state.snr()
    array([[4., 4., 4.]])
    """

    response: Array
    noise: Array
    interference: Array = field(default_factory=lambda: on_axes(0.0))
    impairment: Impairment | None = None

    @cached_property
    def gains(self) -> Array:
        """`[draws, N]`: |h|², added over the antennas, in the mean over the blocks."""
        draws, *_, blocks, size = self.response.shape
        return np.asarray(squared(self.response).reshape(draws, -1, size).sum(axis=1) / blocks)

    def scaled(self, factor: npt.ArrayLike) -> Self:
        """The state with |h|² times a factor that fits `[draws, N]`."""
        return replace(self, response=self.response * np.sqrt(on_axes(factor)))

    def with_gains(self, gains: npt.ArrayLike) -> Self:
        """The state with these `gains`, and with the phases and directions that it has."""
        state = replace(self, response=np.where(on_axes(self.gains) > 0, self.response, 1))
        return state.scaled(gains / state.gains)

    def noisier(self, variance: npt.ArrayLike) -> Self:
        """The state with more noise, of a variance that fits `[draws, N]`."""
        return replace(self, noise=self.noise + on_axes(variance))

    def impaired(self, impairment: Impairment) -> Self:
        """The state with one more device behind the hardware that it has."""
        return replace(self, impairment=impairment.after(self.impairment))

    def snr(
        self, precoder: Array | None = None, power: float | Array = 1.0, residual: float = 1.0
    ) -> Array:
        """`[draws, N × streams]`: each stream's SINR behind MMSE, for a unit of its own power.

        Args:
            precoder: `[draws, transmit antennas, streams, N]`; by default, an antenna a stream.
            power: That of each stream, by which it disturbs the others; it fits the result.
            residual: What the receiver assumes of the others' power: 1, or for zero forcing more.
        """
        draws, _, senders, _, size = self.response.shape
        if senders == 1:  # A shortcut: MMSE is then maximum-ratio combining, with no matrix.
            noise = by_subcarrier(self.noise + self.interference)
            return self.impairment.snr(self.gains, noise) if self.impairment else self.gains / noise
        gram = self._gram(self.precoder(senders) if precoder is None else precoder)
        count = gram.shape[1]
        each = streams.by_stream(np.broadcast_to(power, (draws, size * count)), count)
        amplitude = np.sqrt(each)
        sinr = streams.stream_sinr(gram * amplitude[:, None] * amplitude[:, :, None], residual)[0]
        return streams.side_by_side(sinr / np.maximum(each, 1e-30))

    def precoder(self, count: int, by_svd: bool = False) -> Array:
        """`[draws, transmit antennas, count, N]`, for so many streams that share the power.

        Each stream gets an antenna, or a right singular vector of each subcarrier's matrix.
        """
        draws, _, senders, _, size = self.response.shape
        scale = np.sqrt(senders / count)
        if by_svd:
            return np.asarray(streams.singular_vectors(self._matrices()[0], count) * scale)
        columns = np.eye(senders, count)[..., None] * scale
        return np.broadcast_to(columns, (draws, senders, count, size))

    def capacity(self) -> Array:
        """`[draws]`: log2 det(I + Hᴴ H / σ²) in bit/s/Hz, at equal power and without hardware."""
        return np.asarray(streams.capacity(*self._matrices()).mean(axis=-1))

    def _matrices(self) -> tuple[Array, Array]:
        """H at the first block, and its noise. Each antenna sends unit power, so that is more."""
        response = self.response[:, :, :, 0]
        noise = (self.noise + self.interference).mean(axis=(1, 2, 3)) * response.shape[2]
        return response, np.broadcast_to(noise, response[:, 0, 0].shape)[:, None]

    def _gram(self, precoder: Array) -> Array:
        """G of `streams`, for streams of unit power."""
        distortion = np.zeros(1)
        if self.impairment is not None:
            precoder = precoder * self.impairment.each.gain[:, None, None]
            distortion = self.impairment.each.distortion[:, None, None]
        return streams.matched_filter(*self._matrices(), precoder, distortion)[1]

"""A matched, lossy line, and the interference that it causes between blocks and subcarriers.

Its response at the frequency f, over the length d, is

    H = exp(−d ((1 + j) a √f + b f))

The skin effect gives the term a, whose phase equals its loss in nepers. The dielectric gives b. The
impulse response falls only as t^(−3/2), so it outlasts any prefix. The subcarriers' side lobes
reach beyond the band, so the line is applied to an oversampled signal. Near 0 Hz that signal is
real, as in DMT, and the side lobes of each subcarrier's mirror image interfere too.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.grid import signed

_NEPERS = math.log(10) / 20  # In one decibel.
_REAL_BELOW = 1.25  # For a carrier of more sample rates than this, the mirror image is left out.
_ROOM = 0.25  # Sample rates beside the band, in which the response fades over to the other edge.
_SPAN = 16  # Blocks of impulse response in the formula; a fourth lies before the window.
_FAINTEST = 1e-9  # The timing ignores subcarriers that are so far under the strongest.


class Line(NamedTuple):
    """A line, and the blocks that are sent over it. Losses are of the whole length at 1 MHz.

    `lowest` is the first used subcarrier, counted from the carrier. `delay` is the timing of the
    receiver's window. Within it, the receiver then turns each block by `shift`, to where its
    estimator expects the taps. Both are in samples.
    """

    skin_db: float
    dielectric_db: float
    carrier_hz: float
    spacing_hz: float
    subcarriers: int
    lowest: int
    delay: float = 0.0
    shift: float = 0.0

    @property
    def centre(self) -> int:
        """The carrier's bin in the oversampled DFT; 0 if the signal is not taken as real."""
        place = self.carrier_hz / self.spacing_hz
        return max(round(place), 1 - self.lowest) if place < _REAL_BELOW * self.subcarriers else 0

    @property
    def oversampling(self) -> int:
        return math.ceil(2 * (self.centre / self.subcarriers + 0.5 + _ROOM))

    def losses_db(self, hertz: Array) -> tuple[Array, Array]:
        """Of the skin effect, and of the dielectric."""
        megahertz = np.abs(hertz) / 1e6
        return self.skin_db * np.sqrt(megahertz), self.dielectric_db * megahertz

    def _at(self, bins: Array) -> Array:
        offset = self.carrier_hz / self.spacing_hz - self.centre
        if self.centre:  # A real signal has whole bins. Any rest of one is taken up below the band.
            rising = np.clip(bins / (self.centre + self.lowest), -1, 1)
            offset = offset * np.sign(rising) * np.sin(np.pi / 2 * rising) ** 2
        skin, dielectric = self.losses_db((bins + offset) * self.spacing_hz)
        return np.asarray(
            np.exp(-_NEPERS * ((1 + 1j * np.sign(bins + offset)) * skin + dielectric))
        )

    def response(self, size: int) -> Array:
        """On the bins of a DFT of so many oversampled samples."""
        rates = scipy.fft.fftfreq(size, 1 / self.oversampling)
        beyond = (1 + (np.abs(rates) - self.oversampling / 2) / _ROOM).clip(0)
        share = np.sin(np.pi / 4 * beyond) ** 2  # A jump at the edge would ring for ever.
        aliases = rates - self.oversampling * np.sign(rates)
        own, other = (self._at(x * self.subcarriers) for x in (rates, aliases))
        turns = np.exp(-2j * np.pi * rates * self.delay)
        return np.asarray(((1 - share) * own + share * other) * turns)


class Coupling:
    """What each subcarrier receives of itself and of all others, in blocks with a prefix.

    The part of the impulse response that carries a block's edge into the receiver's window of L
    samples has a spectrum T, timed from that edge. Of subcarrier j's power, the edge leaks

        |T_j − T_k|² / (4 L² sin²(π (j − k) / L))

    into subcarrier k, once for the block on each side of it.
    """

    def __init__(self, line: Line, prefix: int, band: Array) -> None:
        size, lead = line.oversampling * line.subcarriers, line.oversampling * prefix
        self._bins = signed(band, line.subcarriers) + line.centre
        self._is_real = line.centre > 0
        lags = np.arange(_SPAN * size) - _SPAN * size // 4
        taps = scipy.fft.ifft(line.response(len(lags)))[lags]

        def spectrum(weights: Array) -> Array:
            return np.asarray(scipy.fft.fft((taps * weights).reshape(-1, size).sum(axis=0)))

        # Where each block starts in the window, behind each tap.
        blocks = np.arange(-_SPAN, _SPAN // 4 + 2)
        edges = (size + lead) * blocks[:, None] - lead
        starts = (lags + edges).clip(0, size)
        gains = np.array([spectrum(share) for share in np.diff(starts, axis=0) / size])
        self._edges = np.array([spectrum((start > 0) & (start < size)) for start in starts])
        self._edges *= np.exp(-2j * np.pi * edges * np.arange(size) / size)
        self._echoes = squared(np.delete(gains, _SPAN, axis=0)).sum(axis=0)
        self.response = gains[_SPAN, self._bins]
        self._leak = np.r_[0, 0.5 / (size * np.sin(np.pi * np.arange(1, size) / size)) ** 2]

    def interference(self, power: Array) -> Array:
        """The power that arrives on each subcarrier of the band, if they are sent with `power`."""
        sent = np.zeros(len(self._leak))
        sent[self._bins] = power
        if self._is_real:
            sent[-self._bins] = power

        def spread(values: Array) -> Array:
            return np.asarray(scipy.fft.ifft(scipy.fft.fft(values) * scipy.fft.fft(self._leak)))

        edges, strength = self._edges, squared(self._edges).sum(axis=0)
        leaked = spread(sent * strength) + strength * spread(sent)
        leaked -= 2 * (edges.conj() * spread(sent * edges)).sum(axis=0)
        return np.asarray((leaked.real.clip(0) + sent * self._echoes)[self._bins])


def best_timed(line: Line, prefix: int, band: Array) -> Line:
    """The line with the delay at which its interference leaves the most capacity."""
    size = _SPAN * line.oversampling * line.subcarriers
    peak = int(signed(np.abs(scipy.fft.ifft(line.response(size))).argmax(keepdims=True), size)[0])

    def capacity(timed: Line) -> float:
        coupling = Coupling(timed, prefix, band)
        gains = squared(coupling.response)
        noise = coupling.interference(np.ones(len(band))) + _FAINTEST * gains.max() + 1e-300
        return float(np.log1p(gains / noise).sum())

    last = line.oversampling * prefix  # The peak is tried at places within the prefix.
    places = np.unique(np.r_[0, np.geomspace(1, last + 1, 12) - 1, np.linspace(0, last, 9)].round())
    return max(
        (line._replace(delay=(x - peak) / line.oversampling) for x in places.tolist()), key=capacity
    )

"""What the fading models share: paths with random gains, and their ageing.

A path's gain has the correlation J0(2π f_D τ) over a time τ, for the largest Doppler shift f_D. See
Clarke, "A statistical theory of mobile-radio reception", 1968.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.constants import speed_of_light
from scipy.special import j0

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.simd import get, put
from fmgsc_link.parts import Channel, ChannelSource, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._sources import Rayleigh, joined

PAGE = 128  # Draws that share a generator.


_LINE_OF_SIGHT_ANGLE = math.pi / 4
_KEPT_TAPS = 1 << 18
_RAYS = 32  # Sinusoids in the sum that moves each path.
K_FACTOR_DB = key(
    None, "A line of sight on the first path, over that path's scattered power.", -100, 100
)


def doppler_angle(speed_kmh: float, carrier_frequency_hz: float, delay_ms: float) -> float:
    """2π f_D τ: the phase that the largest Doppler shift turns through in the delay."""
    return float(
        2e-3 * math.pi * speed_kmh / 3.6 / speed_of_light * carrier_frequency_hz * delay_ms
    )


def jakes_correlation(speed_kmh: float, carrier_frequency_hz: float, delay_ms: float) -> float:
    """J0(2π f_D τ): the correlation of a Rayleigh tap with itself a delay τ earlier.

    >>> round(jakes_correlation(30, 3.5e9, 1), 3)
    0.909
    """
    return float(j0(doppler_angle(speed_kmh, carrier_frequency_hz, delay_ms)))


def pages_of(start: int, stop: int) -> list[tuple[int, slice]]:
    """The number of each page that holds any of these draws, and their rows in it."""
    numbers = range(start // PAGE, -(-stop // PAGE))
    return [(n, slice(max(start - n * PAGE, 0), stop - n * PAGE)) for n in numbers]


def by_pages(
    page: Callable[[int], tuple[Array, Array]], start: int, stop: int
) -> tuple[Array, Array]:
    """`ChannelSource.draw`, from a function that makes one page of draws."""
    now = []
    earlier = []
    is_stale = False
    for number, wanted in pages_of(start, stop):
        present, past = page(number)
        now.append(present[wanted])
        earlier.append(past[wanted])
        is_stale = past is not present
    taps = joined(now)
    return taps, joined(earlier) if is_stale else taps


@kernel
def _add_rays(moved: Array, gains: Array, phasors: Array, turns: Array) -> None:
    """`moved[k] += Σ gains[ray] (phasors[ray] turns[ray]^k − 1)`. It uses up the `phasors`."""
    size = gains.shape[1]
    for k in range(len(moved)):
        for ray in range(len(turns)):
            change = np.complex64(phasors[ray] - 1)
            phasors[ray] *= turns[ray]
            for tap in range(size):
                put(
                    moved,
                    k * size + tap,
                    get(moved, k * size + tap) + get(gains, ray * size + tap) * change,
                )


def with_line_of_sight(paths: Array, k_factor_db: float | None) -> tuple[Array, Array | None]:
    """Give the first path a steady part of K times its scattered power."""
    if k_factor_db is None:
        return paths, None
    scattered = paths.copy()
    share = 1 / (1 + 10 ** (k_factor_db / 10))
    scattered[0] *= math.sqrt(share)
    return scattered, paths[0] * math.sqrt(1 - share)


class Paths(ChannelSource):
    """Paths with Rayleigh gains, which age by Jakes's spectrum.

    Args:
        model: Their statistics, at one antenna.
        moves: Whether they also change within a frame.
        time: In samples since the draw began.
    """

    rayleigh: Rayleigh

    def __init__(self, model: Rayleigh, moves: bool = False, time: float = 0.0) -> None:
        self.rayleigh = model
        self.doppler = model.ageing * moves
        self.is_stale = float(j0(model.ageing * model.delay)) != 1
        self._time = time
        self._pages: dict[tuple[int, int], tuple[Array, Array]] = {}  # The latest ones.
        paths, diagonal = model.paths, model.paths.diagonal()
        is_diagonal = np.count_nonzero(paths) == np.count_nonzero(diagonal)
        self._amplitudes = diagonal if is_diagonal and len(paths) == paths.shape[1] else None

    @cached_property
    def power_profile(self) -> Array:
        paths, direct, *_ = self.rayleigh
        steady = 0 if direct is None else np.abs(direct) ** 2
        return np.asarray((np.abs(paths) ** 2).sum(axis=0) + steady)

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        def parts(page: int) -> tuple[Array, Array]:
            taps = np.add(*self._parts(seed, page))
            return taps, taps

        first = by_pages(parts, start, stop)[0]

        def at(time: float) -> Array:
            return first + self._moved(seed, start, stop, time, 0.0, 1)[:, 0] if time else first

        now = at(self._time)
        return now, at(self._time - self.rayleigh.delay) if self.is_stale else now

    def later(self, samples: float) -> ChannelSource:
        if not (self.rayleigh.ageing and samples):
            return self
        later = Paths(self.rayleigh, bool(self.doppler), self._time + samples)
        vars(later)["_pages"] = self._pages
        return later

    def drift(self, seed: int, start: int, stop: int, step: float, count: int) -> Array:
        moved = self._moved(seed, start, stop, self._time, step, count)
        return moved - moved[:, :1] if self._time else moved

    def _moved(
        self, seed: int, start: int, stop: int, first: float, step: float, count: int
    ) -> Array:
        """How far the taps have moved from the draw's start at the samples `first` + k `step`.

        Rays from evenly spaced angles, turned at random, give Jakes's spectrum. Their gains are
        drawn given their sum, so a moving draw starts as the still one of its number.
        """
        scattered, direct = by_pages(lambda page: self._parts(seed, page), start, stop)
        moved = np.zeros((stop - start, count, scattered.shape[1]), np.complex64)
        for i, number in enumerate(range(start, stop)):
            generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, number)))
            rays = self._gains(generator, _RAYS) / math.sqrt(_RAYS)
            gains = np.vstack([rays - rays.mean(axis=0) + scattered[i] / _RAYS, direct[i]])
            angles = np.r_[
                np.pi * (np.arange(_RAYS) + generator.random()) / _RAYS, _LINE_OF_SIGHT_ANGLE
            ]
            shifts = self.rayleigh.ageing * np.cos(angles)
            starts = np.exp(1j * first * shifts)
            _add_rays(moved[i], gains.astype(np.complex64), starts, np.exp(1j * step * shifts))
        return moved

    def _gains(self, generator: np.random.Generator, count: int) -> Array:
        gains = generator.standard_normal((count, 2 * len(self.rayleigh.paths))).view(complex)
        if self._amplitudes is not None:  # Each path is one tap.
            return np.asarray(gains * self._amplitudes * math.sqrt(0.5))
        # Not a matrix product: BLAS would start threads of its own beside the workers.
        if np.iscomplexobj(self.rayleigh.paths):
            return np.asarray(np.einsum("dp,pl->dl", gains, self.rayleigh.paths) * math.sqrt(0.5))
        real, imaginary = (
            np.einsum("dp,pl->dl", x, self.rayleigh.paths) for x in (gains.real, gains.imag)
        )
        return np.asarray((real + 1j * imaginary) * math.sqrt(0.5))

    def _parts(self, seed: int, page: int) -> tuple[Array, Array]:
        """The scattered taps and the line of sight. A chunk of long draws is less than a page."""
        if (found := self._pages.get((seed, page))) is None:
            if len(self._pages) * PAGE * self.rayleigh.paths.shape[1] > _KEPT_TAPS:
                self._pages.clear()
            found = self._pages[seed, page] = self._new_page(seed, page)
        return found

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pages": {}}

    def _new_page(self, seed: int, page: int) -> tuple[Array, Array]:
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(page,)))
        scattered = self._gains(generator, PAGE)
        direct = np.zeros(scattered.shape)
        if self.rayleigh.direct is not None:
            direct = self.rayleigh.direct * np.exp(2j * np.pi * generator.random((PAGE, 1)))
        return scattered, direct

    def steady(self) -> ChannelSource | None:
        if self.rayleigh.direct is None:
            return None
        alone = self.rayleigh._replace(paths=0 * self.rayleigh.paths)
        return Paths(alone, bool(self.doppler), self._time)


class Fading(Channel):
    """A model of paths, which the transmitter may know in an earlier state."""

    speed_kmh: float = key(
        0.0,
        "Ages the channel over feedback, frames and retransmissions; moves it if `time_varying`.",
        0,
        1e5,
    )

    doppler_hz: float = key(0.0, "The largest Doppler shift, in place of `speed_kmh`.", 0, 1e9)

    @abstractmethod
    def paths(self, setup: Setup) -> tuple[Array, Array | None]:
        """The taps of each Rayleigh path, and those of a line of sight, of unit power together."""

    def source(self, setup: Setup) -> ChannelSource:
        carrier, paths = setup["channel.carrier_frequency_hz"], self.paths(setup)
        if self.speed_kmh and self.doppler_hz:
            raise FmgscError("channel.doppler_hz: stands in place of speed_kmh, so give only one")
        speed = self.speed_kmh or 3.6 * speed_of_light * self.doppler_hz / carrier
        ageing = doppler_angle(speed, carrier, 1e3 / setup.sample_rate_hz)
        delay = setup.samples_in(setup["adaptation.feedback_delay_ms"])
        return Paths(Rayleigh(*paths, ageing, delay), setup.get("channel.time_varying", False))

    def revisions(self, setup: Setup) -> dict[str, Any]:
        source, found = setup.channel, {}
        if source.is_stale and not source.doppler:
            found["feedback"] = "of the same process"
        is_related = (
            setup.get("channel.antenna_correlation")
            or min(setup.antennas, setup.transmit_antennas) > 1
        )
        if is_related and setup.antenna_pairs > 1 and self.paths(setup)[1] is not None:
            found["line of sight"] = "of rank one, and not mixed"
        return found

    def idle(self, setup: Setup) -> Remarks:
        takes_time = setup["adaptation.feedback_delay_ms"] or setup.get("channel.time_varying")
        has_frames = setup.protocols or (setup["adaptation.frames"] or 1) > 1
        if not (takes_time or has_frames or any(x.sends_later for x in setup.hardware)):
            needs = (
                "adaptation.feedback_delay_ms above 0, channel.time_varying, frames or a protocol"
            )
            yield from ((f"channel.{name}", needs) for name in ("speed_kmh", "doppler_hz"))
        if not (self.speed_kmh or self.doppler_hz):
            yield from super().idle(setup)

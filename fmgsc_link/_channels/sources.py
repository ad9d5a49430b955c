"""Channel draws. Draw i depends on the seed and on i alone, so all points see the same ones."""

import hashlib
import importlib.util
import json
import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link.theory._impairments import doppler_angle, jakes_correlation

Motion = tuple[float, float, float]  # Speed in km/h, carrier in Hz, feedback delay in ms.

_PAGE = 128  # Draws that share a generator.
_SINC_REACH = 6  # Taps kept before the first path and after the last, as in Sionna.
_LINE_OF_SIGHT_ANGLE = math.pi / 4


@dataclass(frozen=True, eq=False)
class ChannelSource:
    """Given `responses` `[draws, taps]`, used in turn from draw `first` on, or else fading paths.

    Each row of `paths` `[paths, taps]` is weighted by a unit Rayleigh gain, and `direct` `[taps]`
    by a random phase. One feedback delay earlier, the gains had the correlation `correlation`
    with today's, and the phase was `turn` behind.
    """

    responses: Array | None = None
    first: int = 0
    paths: Array | None = None
    direct: Array | None = None
    correlation: float = 1.0
    turn: float = 0.0

    @property
    def is_static(self) -> bool:
        return self.responses is not None and len(self.responses) == 1

    @cached_property
    def power_profile(self) -> Array:
        """The mean power of each tap."""
        if self.responses is not None:
            return np.asarray((np.abs(self.responses) ** 2).mean(axis=0))
        assert self.paths is not None
        return np.asarray(
            (self.paths**2).sum(axis=0) + (0 if self.direct is None else self.direct**2)
        )

    @cached_property
    def _tap_amplitudes(self) -> Array | None:
        """The diagonal of `paths`, if each path is one tap."""
        assert self.paths is not None
        diagonal = self.paths.diagonal()
        return diagonal if np.array_equal(self.paths, np.diag(diagonal)) else None

    @cached_property
    def fingerprint(self) -> str | None:
        """Stands for given responses in a task's key, so that a changed file starts anew."""
        if self.responses is None:
            return None
        content = str(self.responses.shape).encode() + self.responses.astype("<c16").tobytes()
        return hashlib.sha256(content).hexdigest()

    def excerpt(self, start: int, stop: int) -> "ChannelSource":
        """A source for just these draws, small enough to send to a worker."""
        if self.responses is None or len(self.responses) <= stop - start:
            return self
        return replace(self, responses=self.draw(0, start, stop)[0], first=start)

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        """The taps of these draws, and the same one feedback delay earlier."""
        if self.responses is not None:
            taps = self.responses[(np.arange(start, stop) - self.first) % len(self.responses)]
            return taps, taps
        pages = [self._page(seed, page) for page in range(start // _PAGE, -(-stop // _PAGE))]
        wanted = slice(start % _PAGE, start % _PAGE + stop - start)
        now = np.concatenate([page[0] for page in pages])[wanted]
        if pages[0][0] is pages[0][1]:
            return now, now
        return now, np.concatenate([page[1] for page in pages])[wanted]

    def _page(self, seed: int, page: int) -> tuple[Array, Array]:
        paths = self.paths
        assert paths is not None
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(page,)))

        def rayleigh() -> Array:
            gains = generator.standard_normal((_PAGE, 2 * len(paths))).view(complex)
            if self._tap_amplitudes is not None:
                return np.asarray(gains * self._tap_amplitudes * math.sqrt(0.5))
            # Not a matrix product: BLAS would start threads of its own beside the workers.
            return np.asarray(np.einsum("dp,pl->dl", gains, paths) * math.sqrt(0.5))

        scattered, direct = rayleigh(), np.zeros(1)
        if self.direct is not None:
            direct = self.direct * np.exp(2j * np.pi * generator.random((_PAGE, 1)))
        now = scattered + direct
        if self.correlation == 1:
            return now, now
        earlier = self.correlation * scattered + math.sqrt(1 - self.correlation**2) * rayleigh()
        return now, earlier + direct * np.exp(-1j * self.turn)


def exponential(taps: int, decay: float, motion: Motion) -> ChannelSource:
    """Rayleigh taps whose powers fall as exp(−l / decay) and add up to 1."""
    powers = np.exp(-np.arange(taps) / decay)
    paths = np.diag(np.sqrt(powers / powers.sum()))
    return ChannelSource(paths=paths, correlation=jakes_correlation(*motion))


@cache
def _tdl_table(profile: str) -> tuple[Array, Array, bool]:
    """Sionna's table of delays and powers. Importing Sionna for it would load TensorFlow."""
    package = importlib.util.find_spec("sionna")
    if package is None or package.origin is None:
        raise FmgscError("TDL channels need Sionna: pip install 'sionna>=1.2.2,<2'")
    path = Path(package.origin).parent / f"phy/channel/tr38901/models/TDL-{profile.upper()}.json"
    table = json.loads(path.read_text())
    return np.array(table["delays"]), 10 ** (np.array(table["powers"]) / 10), bool(table["los"])


def tdl_length(profile: str, spread: float) -> int:
    """The number of taps for an RMS delay spread given in samples."""
    return math.ceil(float(_tdl_table(profile)[0].max()) * spread) + 2 * _SINC_REACH + 1


def tdl(profile: str, spread: float, motion: Motion) -> ChannelSource:
    """3GPP TDL paths sampled through a sinc, delayed to be causal, and of unit mean power."""
    delays, powers, line_of_sight = _tdl_table(profile)
    lags = np.arange(tdl_length(profile, spread)) - _SINC_REACH
    paths = np.sqrt(powers)[:, None] * np.sinc(lags - spread * delays[:, None])
    paths /= np.linalg.norm(paths)
    return ChannelSource(
        paths=paths[1:] if line_of_sight else paths,
        direct=paths[0] if line_of_sight else None,
        correlation=jakes_correlation(*motion),
        turn=doppler_angle(*motion) * math.cos(_LINE_OF_SIGHT_ANGLE),
    )

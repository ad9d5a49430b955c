"""The channel process: consecutive channel realisations, each as a function of time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from fmgsc_link._common import Array
from fmgsc_link.parts._sources import ChannelSource


@dataclass(frozen=True, eq=False)
class ChannelProcess:
    """The channels h(t) of some draws, seen at one time.

    Feedback, the motion within a frame, later frames and retransmissions all sample the same h(t),
    so they are correlated as the model says.

    Attributes:
        source: The model that the realisations come from.
        seed: With a draw's number, it fixes the realisation.
        first: The number of the first draw.
        count: The number of draws.
        time: In samples since the draws began.
        is_fed_back: Whether `taps` are those that the transmitter knows of; see `fed_back`.
    """

    source: ChannelSource
    seed: int
    first: int
    count: int
    time: float = 0.0
    is_fed_back: bool = False

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, span: slice) -> Self:
        start, stop, _ = span.indices(self.count)
        return replace(self, first=self.first + start, count=stop - start)

    def later(self, samples: float) -> Self:
        """The same realisations, so many samples later."""
        return replace(self, time=self.time + samples)

    def fed_back(self) -> Self:
        """The same realisations, at the time at which the transmitter learnt of them."""
        return replace(self, is_fed_back=True)

    @property
    def taps(self) -> Array:
        """`[draws, taps]` or `[draws, antennas, taps]`: the impulse responses at this time."""
        return self._drawn[self.is_fed_back]

    @property
    def known_taps(self) -> Array:
        """The same, one feedback delay earlier."""
        return self._drawn[1]

    def drift(self, step: float, count: int) -> Array:
        """`[..., count, taps]`: how far the taps have moved after 0, `step`, ... more samples."""
        return self._now.drift(*self._numbers, step, count)

    @cached_property
    def weights(self) -> Array | None:
        """`[draws]`: each realisation's true density over the one that it was drawn from.

        It is None without importance sampling.
        """
        return self.source.weights(*self._numbers)

    @property
    def _numbers(self) -> tuple[int, int, int]:
        return self.seed, self.first, self.first + self.count

    @property
    def _now(self) -> ChannelSource:
        return self.source.later(self.time) if self.time else self.source

    @cached_property
    def _drawn(self) -> tuple[Array, Array]:
        return self._now.draw(*self._numbers)

"""The protocol of each kind of part, but for those in `_loading`."""

from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.code import Code
from fmgsc_link._link.constellation import Constellation
from fmgsc_link._link.grid import ResourceGrid, centred_band
from fmgsc_link._link.pilots import PilotPattern
from fmgsc_link.parts._modes import Goal, bits_to_name
from fmgsc_link.parts._part import Feature, Part, Remarks, keys_of, powers_from, role_of
from fmgsc_link.parts._sources import ChannelSource, OneByOne

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws
    from fmgsc_link.parts._setup import Setup


class CodeFamily(Part):
    """Makes a `Code` from keys of `[code]`. It is chosen by `code.type`.

    Attributes:
        fills_slots: Whether its codewords are made to fill their streams, by a table of MCS.
    """

    fills_slots: ClassVar[bool] = False

    @abstractmethod
    def code(self, setup: "Setup") -> Code:
        """The code."""

    def at_rate(self, rate: Fraction) -> Self:
        """The family with only this rate, if that is cheaper to calibrate."""
        return self

    def contenders(self, setup: "Setup") -> Sequence[tuple[Fraction, int]]:
        """The pairs of a code rate and an order that are worth calibrating; by default, all."""
        return [(rate, b) for rate in setup.code.code_rates for b in allowed_orders(setup)]

    def describe(self, setup: "Setup", rate: Fraction) -> dict[str, Any]:
        """JSON values for all that this rate's thresholds depend on. They name their table."""
        keys = self.model_dump(mode="json", include=keys_of(type(self)).keys() - {"rates"})
        return {"code": str(setup["code.type"]), **keys, **self.revisions(setup)}


def allowed_orders(setup: "Setup") -> range:
    """The numbers of bits a symbol that `adaptation.max_bits_per_symbol` allows."""
    return range(1, setup["adaptation.max_bits_per_symbol"] + 1)


def measured_modes(setup: "Setup") -> Sequence[tuple[Fraction, int]]:
    """The code rates and orders to calibrate. A code's own choice counts on every order."""
    orders = allowed_orders(setup)
    offered = [b for b in orders if b in setup.constellation.orders]
    if len(offered) == len(orders) or setup.code.fills_streams:
        return setup.code_family.contenders(setup)
    return [(rate, b) for rate in setup.code.code_rates for b in offered]


class Channel(Part):
    """Draws impulse responses, by keys of `[channel]`. It is chosen by `channel.model`.

    Define `draw`, or `source` to make many draws at once. Besides the part's keys, the draws may
    depend on those of `[waveform]`, on `adaptation.feedback_delay_ms`, and on whether there are
    pilots.
    """

    def draw(self, rng: np.random.Generator, setup: "Setup") -> npt.ArrayLike:
        """One draw's `[taps]`, `[antennas, taps]` or `[receive, transmit, taps]`.

        `rng` depends on the seed and the draw alone.
        """
        raise FmgscError(f"{role_of(self)} must define draw or source")

    def source(self, setup: "Setup") -> ChannelSource:
        """All draws. It is made when the scenario is read, so that faults show before any work."""
        return OneByOne(
            partial(self.draw, setup=setup),
            role_of(self),
            (setup.antennas, setup.transmit_antennas),
        )

    def counts_in_samples(self, setup: "Setup") -> bool:
        return True

    def band(self, setup: "Setup") -> Array:
        """The subcarriers that may be used, if the channel itself has a say in that."""
        guards = setup["waveform.used_subcarriers"], setup["waveform.dc_null"]
        return centred_band(setup.subcarriers, *guards)

    def idle(self, setup: "Setup") -> Remarks:
        yield "adaptation.feedback_delay_ms", "a fading model and channel.speed_kmh above 0"


class GroupingMethod(Part):
    """Sorts subcarriers into groups, by keys of `[[scheme]]`. It is chosen by `grouping`.

    Attributes:
        adjustable: Whether `power = "optimal"` may move subcarriers into a stronger group.
    """

    adjustable: ClassVar[bool] = False

    @abstractmethod
    def group(self, snr: Array, goal: Goal) -> Array:
        """`[draws, N]` labels from 1, and 0 for unused, for linear SNRs at equal power."""

    def mapping_bits(self, subcarriers: int, goal: Goal) -> int:
        """Bits to feed back the labels of one draw."""
        return bits_to_name((goal.groups + goal.allow_unused) ** subcarriers)


class Hardware(Feature):
    """An effect of a real radio. Its keys stand in the table that starts its registered name.

    Attributes:
        lowers_papr: Whether its layers are meant to. A run then checks that they do.
        interferes_itself: Whether its own layers add what `interference_on` stands for.
        sends_later: Whether it uses `Draws.later`, so that the channel's speed matters.
    """

    lowers_papr: ClassVar[bool] = False
    interferes_itself: ClassVar[bool] = False
    sends_later: ClassVar[bool] = False

    def counts_in_samples(self, setup: "Setup") -> bool:
        return True

    def oversamples(self, setup: "Setup") -> bool:
        """Whether it needs the link to run through the pulse and the matched filter."""
        return False

    def interference_on(self, draws: "Draws") -> Array | None:
        """The power, over P/N, that it adds as noise to each subcarrier; it fits `[draws, N]`.

        Both ends count it, and the link adds Gaussian noise of that power.
        """
        return None

    def noise_shape(self, setup: "Setup") -> Array | None:
        """`[N]`: the factor on σ² of each subcarrier of the band."""
        return None

    def power_mask(self, setup: "Setup") -> Array | None:
        """`[N]`: the most power, over P/N, on each subcarrier of the band. 0 keeps data off it."""
        return None

    def lay_out(self, grid: ResourceGrid, setup: "Setup") -> ResourceGrid:
        """By default, the grid under any `power_mask`."""
        mask = self.power_mask(setup)
        return grid if mask is None else grid.limited_to(powers_from(self, mask, len(grid.band)))

    def shifts_frequency(self, setup: "Setup") -> bool:
        """Whether it turns the signal steadily, so that an estimator has to find the offset."""
        return False

    def phase_noise(self, setup: "Setup") -> float:
        """The variance that it adds to the phase in each sample, which `lmmse` then allows for."""
        return 0.0

    def snr_loss_db(self, setup: "Setup") -> float:
        """How far it lowers the SNR below `snr_db`."""
        return 0.0


class Equalizer(Part):
    """Gives the layer for the stage "equalizer", by keys of `[receiver]`.

    It is chosen by `receiver.equalizer`. The layer returns the grid without bias, and the error
    variance of its symbols. To iterate, it spans "equalizer..despreader", and returns the symbols.

    Attributes:
        iterates: Whether it goes over the signal several times, and needs its decisions for that.
    """

    iterates: ClassVar[bool] = False

    def residual(self, snr: Array) -> Any:
        """The power v that the filter assumes of the symbols, as one number or `[draws, 1]`.

        The loading takes a group's SINR as that of MMSE at v times the SNRs, over v. So v is 1 for
        MMSE, large for zero forcing, and below 1 where feedback cancels some interference.
        """
        return 1.0


class Modulation(Part):
    """Makes the `Constellation`. It is chosen by `modulation.constellation`."""

    @abstractmethod
    def constellation(self, setup: "Setup") -> Constellation:
        """The points."""


class Estimation(Part):
    """Says how the two ends know the channel. It is chosen by `estimation.method`."""

    counts_motion: ClassVar[bool] = False  # Whether the variance that it gives holds that error.

    def pattern(self, setup: "Setup") -> PilotPattern:
        """The pilots of each draw; by default, none."""
        return PilotPattern()


class Metric(Part):
    """Defines `measure`. It is chosen by its name in the key `measure`."""

"""The protocol of each kind of part."""

from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.band import centred_band
from fmgsc_link._link.code import Code
from fmgsc_link._link.pilot_plan import PilotPlan
from fmgsc_link._link.sinr import gap_rate, group_sinr
from fmgsc_link.parts._modes import ROUNDING, Goal, Modes, bits_to_name
from fmgsc_link.parts._part import Part, Remarks, keys_of, role_of
from fmgsc_link.parts._sources import ChannelSource, OneByOne

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws
    from fmgsc_link.parts._setup import Setup


class CodeFamily(Part):
    """Makes a `Code` from keys of `[code]`. It is chosen by `code.type`."""

    @abstractmethod
    def code(self, setup: "Setup") -> Code:
        """The code."""

    def at_rate(self, rate: Fraction) -> Self:
        """The family with only this rate, if that is cheaper to calibrate."""
        return self

    def contenders(self, setup: "Setup") -> Sequence[tuple[Fraction, int]]:
        """The pairs of a code rate and an order that are worth calibrating; by default, all."""
        orders = range(1, setup["adaptation.max_bits_per_symbol"] + 1)
        return [(rate, b) for rate in setup.code.code_rates for b in orders]

    def describe(self, setup: "Setup", rate: Fraction) -> dict[str, Any]:
        """JSON values for all that this rate's thresholds depend on. They name their table."""
        keys = self.model_dump(mode="json", include=keys_of(type(self)).keys() - {"rates"})
        return {"code": str(setup["code.type"]), **keys, **self.revisions(setup)}


class Channel(Part):
    """Draws impulse responses, by keys of `[channel]`. It is chosen by `channel.model`.

    Define `draw`, or `source` to make many draws at once. Besides the part's keys, the draws may
    depend on those of `[waveform]` and on `adaptation.feedback_delay_ms`.
    """

    def draw(self, rng: np.random.Generator, setup: "Setup") -> npt.ArrayLike:
        """One draw's `[taps]` or `[antennas, taps]`. `rng` depends on the seed and draw alone."""
        raise FmgscError(f"{role_of(self)} must define draw or source")

    def source(self, setup: "Setup") -> ChannelSource:
        """All draws. It is made when the scenario is read, so that faults show before any work."""
        return OneByOne(partial(self.draw, setup=setup), role_of(self))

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


class Waveform(Part):
    """A scheme, with keys of `[[scheme]]`. It is chosen by `type`. As it is, it is SC-FDE.

    Its methods take `[draws, N]` linear SNRs at equal power.

    Attributes:
        one_stream: Whether all groups share one coded stream, as in OFDM.
        equalizes: Whether it brings its own demodulator, which takes only linear equalisers.
    """

    one_stream: ClassVar[bool] = False
    equalizes: ClassVar[bool] = False

    def arrange(self, snr: Array, setup: "Setup", modes: Modes | None) -> tuple[Array, Array]:
        """Each subcarrier's group, or 0, and its power. `modes` are given if they are measured."""
        return np.ones(snr.shape, np.int32), np.ones(snr.shape)

    def sinr(self, snr: Array, labels: Array, power: Array, setup: "Setup") -> Array:
        """The SINR of each subcarrier's group after linear MMSE equalisation."""
        fits = labels.shape == power.shape == snr.shape
        if not fits or not 0 <= labels.min() <= labels.max() <= snr.shape[1]:
            raise FmgscError("a waveform must arrange [draws, N] labels from 0 to N, and powers")
        return group_sinr(snr * power, plain(labels, np.int32))

    def load(self, snr: Array, setup: "Setup", modes: Modes) -> Allocation:
        """What to send; by default, each group takes the best mode that its SINR allows."""
        labels, power = self.arrange(snr, setup, modes if modes.measured else None)
        stairs, sinr = modes.staircase, _received_sinr(snr, labels, power, setup)
        step = np.searchsorted(stairs.need, sinr * ROUNDING, side="right") - 1
        labels, power = labels * (step > 0), power * (step > 0)
        return Allocation(labels, power, stairs.bits[step], stairs.code_rate[step], labels)

    def predict(self, snr: Array, setup: "Setup") -> tuple[Array, Array]:
        """The paper's rate for each draw: continuous, and at the code's granularity."""
        sinr = self.sinr(snr, *self.arrange(snr, setup, None), setup)
        rate = gap_rate(sinr, setup["adaptation.gap_db"])
        steps = [np.floor(rate / float(r) * ROUNDING) * float(r) for r in setup.code.code_rates]
        return rate.mean(axis=1), np.max(steps, axis=0).mean(axis=1)

    def feedback_bits(self, setup: "Setup", modes: Modes | None) -> int | None:
        """Bits to feed back one draw's groups and modes, or None if that is not known."""
        return bits_to_name(len(modes.staircase.need) if modes else 1)

    def implied(self, setup: "Setup") -> dict[str, Any]:
        """Values of other schemes' dotted keys that describe this one, so they may be written."""
        return {}


def _received_sinr(snr: Array, labels: Array, power: Array, setup: "Setup") -> Array:
    residual = setup.equalizer.residual(snr)
    if np.ndim(residual) == 0 and residual == 1:
        return setup.waveform.sinr(snr, labels, power, setup)
    return np.asarray(setup.waveform.sinr(snr * residual, labels, power, setup) / residual)


class LoadingRule(Part):
    """Chooses orders and code rates, by keys of `[adaptation]`. It is chosen by `rule`.

    Attributes:
        adaptive: Whether the load follows the channel, so that no draw is far off its target.
    """

    adaptive: ClassVar[bool] = True

    @property
    def calibrated(self) -> bool:
        """Whether the run is to measure the modes for the rule."""
        return False

    def modes(self, setup: "Setup") -> Modes | None:
        """The modes of a rule that is not calibrated, if it has any."""
        return None

    def allocate(self, snr: Array, setup: "Setup", modes: Modes | None) -> Allocation:
        """What to send, for `[draws, N]` linear SNRs at equal power."""
        if modes is None:
            raise FmgscError(f"{role_of(self)} must define modes or allocate, or be calibrated")
        return setup.waveform.load(snr, setup, modes)

    def measure(self, draws: "Draws") -> None:
        """Count what is loaded, and the SINR that the formula gives it on the true channel."""
        labels, power, capped = draws.allocation.labels, draws.allocation.power, 0
        used = (labels > 0).sum(axis=1)
        if draws.modes:  # The subcarriers whose SINR would do for a bit more than the top order.
            rate, gap = max(draws.modes.needs), 10 ** (draws.setup["adaptation.gap_db"] / 10)
            beyond = (draws.modes.staircase.need[-1] + gap) * 2 ** float(rate) - gap
            capped = (_received_sinr(draws.loaded_snr, labels, power, draws.setup) >= beyond).sum(
                axis=1
            )
        error = ((labels > 0) / (1 + _received_sinr(draws.snr, labels, power, draws.setup))).sum(
            axis=1
        )
        draws.count("rate_sent", draws.allocation.rate)
        draws.count("used", used, labels.shape[1])
        draws.count("capped", capped, used, keep=False)
        draws.count("predicted_error", error, used, keep=False)


class Hardware(Part):
    """An effect of a real radio. Its keys stand in the table that starts its registered name."""

    def is_on(self, setup: "Setup") -> bool:
        """Whether it is in the link; by default, if any of its keys is written."""
        return bool(self.model_fields_set)

    def oversamples(self, setup: "Setup") -> bool:
        """Whether it needs the link to run through the pulse and the matched filter."""
        return False

    def snr_loss_db(self, setup: "Setup") -> float:
        """How far it lowers the SNR below `snr_db`."""
        return 0.0


class Equalizer(Part):
    """Gives the layer for the stage "demodulator", by keys of `[receiver]`.

    It is chosen by `receiver.equalizer`. The layer returns unbiased symbols and their error
    variance, as `layers.Demodulator` does; to iterate, it may hold a demapper and a decoder.
    """

    def residual(self, snr: Array) -> Any:
        """The power v that the filter assumes of the symbols, as one number or `[draws, 1]`.

        The loading takes a group's SINR as that of MMSE at v times the SNRs, over v. So v is 1 for
        MMSE, large for zero forcing, and below 1 where feedback cancels some interference.
        """
        return 1.0


class Estimator(Part):
    """Says how the two ends know the channel. It is chosen by `estimation.method`."""

    @property
    def pilots(self) -> PilotPlan:
        """The pilot blocks of each draw."""
        return PilotPlan()


class Metric(Part):
    """Defines `measure`. It is chosen by its name in the key `measure`."""

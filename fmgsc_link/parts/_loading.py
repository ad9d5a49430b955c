"""The two kinds of part that decide what is sent: the scheme, and the loading rule."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._link.allocation import Allocation, group_sizes
from fmgsc_link._link.colour import colour_loss
from fmgsc_link._link.sinr import gap_rate, group_sinr
from fmgsc_link._results.counts import EBNO
from fmgsc_link.parts._modes import ROUNDING, Modes, bits_to_name
from fmgsc_link.parts._part import Part, role_of

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws
    from fmgsc_link.parts._setup import Setup


_BEYOND_LOSS = 1.05  # Groups that are cut anew have a slightly other loss; aim 5% past it, in dB.


class Waveform(Part):
    """A scheme, with keys of `[[scheme]]`. It is chosen by `type`. As it is, it is SC-FDE.

    Its methods take `[draws, N]` linear SNRs at equal power.

    Attributes:
        one_stream: Whether all groups share one coded stream, as in OFDM.
        equalizes: Whether it brings its own demodulator, which takes only linear equalisers.
        title: Its name in labels, if that is not the registered name in capitals.
    """

    one_stream: ClassVar[bool] = False
    equalizes: ClassVar[bool] = False
    title: ClassVar[str] = ""

    @property
    def spreads(self) -> bool:
        """Whether a symbol lies on several subcarriers; by default, unless they are one stream."""
        return not self.one_stream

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
        stairs = modes.staircase

        def loaded(snr: Array, shortfall: Array | None) -> tuple[Array, ...]:
            lowered = snr if shortfall is None else snr / shortfall
            labels, power = self.arrange(lowered, setup, modes if modes.measured else None)
            power = np.minimum(power, setup.most_power)
            sinr = _received_sinr(snr, labels, power, setup) * ROUNDING
            loss = np.ones((len(snr), 1))
            if modes.fragility:  # Feedback starts from a linear pass, with that pass's colour.
                received = snr * power * np.maximum(setup.equalizer.residual(snr), 1)
                loss = colour_loss(received, plain(labels, np.int32), modes.fragility)
            step = np.searchsorted(stairs.need, sinr / loss, side="right") - 1
            above = np.minimum(step + 1, len(stairs.need) - 1)
            if modes.measured and setup.code.fills_streams:
                needs = _needs_of_groups(labels, modes, setup)
                step = ((needs <= (sinr / loss)[..., None]) * np.arange(len(stairs.need))).max(2)
                above = np.minimum(step + 1, len(stairs.need) - 1)
                longer = np.take_along_axis(needs, above[..., None], 2)[..., 0] / stairs.need[above]
                loss = loss * np.where(np.isfinite(longer), longer, 1)
            fell = stairs.need[above] <= sinr if modes.fragility else False
            return labels, power, step, np.where(fell, loss, 1).max(axis=1, keepdims=True)

        labels, power, step, shortfall = loaded(snr, None)
        # Groups are cut to just meet a threshold, so the loss may cost one a whole step: cut them
        # anew.
        if len(again := np.flatnonzero(shortfall > 1)):
            *second, _ = loaded(snr[again], shortfall[again] ** _BEYOND_LOSS)
            rates = stairs.bits * stairs.code_rate
            better = rates[second[2]].sum(axis=1) > rates[step[again]].sum(axis=1)
            for values, others in zip((labels, power, step), second, strict=True):
                values[again[better]] = others[better]
        labels, power = labels * (step > 0), power * (step > 0)
        return Allocation(labels, power, stairs.bits[step], stairs.code_rate[step], labels)

    def predict(self, snr: Array, setup: "Setup") -> tuple[Array, Array]:
        """The paper's rate for each draw: continuous, and at the code's granularity."""
        labels, power = self.arrange(snr, setup, None)
        sinr = self.sinr(snr, labels, np.minimum(power, setup.most_power), setup)
        rate = gap_rate(sinr, setup["adaptation.gap_db"])
        steps = [np.floor(rate / float(r) * ROUNDING) * float(r) for r in setup.code.code_rates]
        return rate.mean(axis=1), np.max(steps, axis=0).mean(axis=1)

    def feedback_bits(self, setup: "Setup", modes: Modes | None) -> int | None:
        """Bits to feed back one draw's groups and modes, or None if that is not known."""
        return bits_to_name(len(modes.staircase.need) if modes else 1)

    def implied(self, setup: "Setup") -> dict[str, Any]:
        """Values of other schemes' dotted keys that describe this one, so they may be written."""
        return {}


def _needs_of_groups(labels: Array, modes: Modes, setup: "Setup") -> Array:
    """`[draws, N, steps]`: what each subcarrier's group needs, if it is one codeword."""
    sizes, kinds = np.unique(group_sizes(labels), return_inverse=True)
    rows = np.array([modes.needs_at(setup.code, int(size) * setup.blocks) for size in sizes])
    return np.asarray(rows[kinds.reshape(labels.shape)])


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

    def fixed_rate(self, setup: "Setup") -> float | None:
        """The information bits of every symbol, if the rule sets them and aims at no target."""
        return None

    def modes(self, setup: "Setup") -> Modes | None:
        """The modes of a rule that is not calibrated, if it has any."""
        return None

    def allocate(self, snr: Array, setup: "Setup", modes: Modes | None) -> Allocation:
        """What to send, for `[draws, N]` linear SNRs at equal power."""
        if modes is None:
            raise FmgscError(f"{role_of(self)} must define modes or allocate, or be calibrated")
        return setup.waveform.load(snr, setup, modes)

    def feedback_bits(self, setup: "Setup", modes: Modes | None) -> int | None:
        """Bits to feed back one draw's allocation; by default, what the waveform says."""
        return setup.waveform.feedback_bits(setup, modes)

    def measure(self, draws: "Draws") -> None:
        """Count what is loaded, and the SINR that the formula gives it on the true channel."""
        labels = draws.allocation.labels
        power = draws.allocation.power
        capped = 0
        used = (labels > 0).sum(axis=1)
        if draws.modes and self.fixed_rate(draws.setup) is None:
            # The subcarriers whose SINR would do for a bit more than the top order.
            rate = max(draws.modes.needs)
            gap = 10 ** (draws.setup["adaptation.gap_db"] / 10)
            beyond = (draws.modes.staircase.need[-1] + gap) * 2 ** float(rate) - gap
            capped = (_received_sinr(draws.loaded_snr, labels, power, draws.setup) >= beyond).sum(
                axis=1
            )
        error = ((labels > 0) / (1 + _received_sinr(draws.snr, labels, power, draws.setup))).sum(
            axis=1
        )
        draws.count("rate_sent", load_of(draws))
        draws.count(EBNO, *energy_and_bits(draws), keep=False)
        draws.count("used", used, labels.shape[1])
        draws.count("capped", capped, used, keep=False)
        draws.count("predicted_error", error, used, keep=False)


def load_of(draws: "Draws") -> Array:
    """`[draws]`: what is loaded in bit/s/Hz, added over any spatial streams."""
    return draws.allocation.rate * draws.grid.streams


def energy_and_bits(draws: "Draws") -> tuple[Array, Array]:
    """For each draw, the energy over N0 and the information bits of one use of a subcarrier.

    The energy is what leaves the amplifier. Pilots and the cyclic prefix are not charged.
    """
    setup, bits = draws.setup, load_of(draws)
    if setup.code.fills_streams:  # Their sizes are rounded.
        frame = draws.allocation.frame(setup.code, setup.blocks)
        payloads = np.bincount(frame.draw, setup.code.payloads(frame), len(draws))
        bits = payloads / (setup.blocks * len(setup.band))
    power = (draws.allocation.power.mean(axis=1) + draws.reserved_power) * draws.output_power
    return power / setup.noise_variance, (bits - draws.side_bits / len(setup.band)).clip(0)

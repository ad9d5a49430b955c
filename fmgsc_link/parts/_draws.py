"""A chunk of channel realisations on its way to the counts."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.grid import on_band
from fmgsc_link._link.response import frequency_response
from fmgsc_link._link.state import ChannelState, Colouring, Impairment, by_subcarrier, on_axes
from fmgsc_link._link.streams import by_stream
from fmgsc_link._results.counts import Ledger
from fmgsc_link.parts._allocating import Loaded, Loader, stream_residual
from fmgsc_link.parts._modes import Modes
from fmgsc_link.parts._part import numbers, role_of
from fmgsc_link.parts._probing import Probe, adapt, power_gain
from fmgsc_link.parts._process import ChannelProcess
from fmgsc_link.parts._setup import Setup

Batches = Iterator[tuple[slice, dict[str, Any]]]

_PURPOSES = 1 << 32  # Each frame of a draw has so many.
_TOO_EARLY = "the draws have no allocation yet; use it in after_allocation or in measure"


class Sender(Protocol):
    """Runs a point's Keras model. The Monte Carlo provides it."""

    def signals(self) -> list[str]: ...

    def send(
        self,
        draws: "Draws",
        blocks: int,
        outputs: tuple[str, ...],
        purpose: int,
        given: Mapping[str, Array],
    ) -> Batches: ...


class Draws:
    """One frame on consecutive draws (channel realisations), which the parts work on in turn.

    A part reads and replaces the four values `process`, `grid`, `truth` and `knowledge`. The
    properties from `taps` to `side_bits` are their short forms. N counts the subcarriers that are
    not guards, in the order of the DFT. With spatial streams, `snr`, `loaded_snr` and `allocation`
    have N × `setup.spatial_streams` places.

    Attributes:
        setup: The point.
        process: The channel of each draw over time.
        grid: The resource grid.
        truth: The channel at the start of this frame, with what the hardware does.
        modes: Those of the loading rule, if it has any.
        coloured_noise: The share of `interference` that the link adds as Gaussian noise.
        reserved_power: The share of each draw's power that a part puts on `reserved` places.
        output_power: The power that leaves each draw's transmitter, over that of its grid.
        colouring: That of a transmitter with memory. `probe` then fits only its levels.
        inputs: Further inputs of the link, each `[draws, ...]`. Retransmissions keep them.
        frame_number: That of this frame in `setup.schedule`, from 0.
        margin_db: `[draws]`, what a protocol adds to `adaptation.margin_db`.
        memory: Whatever the parts want to keep from one frame of these draws to the next.
    """

    def __init__(
        self, setup: Setup, process: ChannelProcess, modes: Modes | None, sender: Sender
    ) -> None:
        self.setup = setup
        self.process = process
        self.grid = setup.grid
        self.modes = modes
        self._lent_gains: Array | None = None
        self.truth = self.knowledge = self.state_of(self.response)
        if process.known_taps is not process.taps:
            known = frequency_response(process.known_taps, setup.subcarriers)
            self.knowledge = self.state_of(known)
        self.coloured_noise: float | Array = 0.0
        self.reserved_power: float | Array = 0.0
        self.output_power: float | Array = 1.0
        self.colouring: Colouring | None = None
        self.inputs: dict[str, Array] = {}
        self.frame_number = 0
        self.margin_db = np.zeros(len(process))
        self.memory: dict[str, Any] = {}
        self.probes: dict[tuple[str, str], Probe] = {}  # By the signals around a device.
        self._sender = sender
        self._loaded: Loaded | None = None
        self._add_interference()

    def _add_interference(self) -> None:
        setup, shape = self.setup, (len(self), len(self.grid.band))
        if setup.noise_shape is not None:
            above = (setup.noise_variance * setup.noise_shape - setup.white_noise).clip(0)
            self.interference = self.coloured_noise = np.broadcast_to(above, shape)
        for part in setup.hardware:
            if (power := part.interference_on(self)) is not None:
                power = _as_power(power, role_of(part), shape)
                self.interference = self.interference + power
                if not part.interferes_itself:
                    self.coloured_noise = self.coloured_noise + power

    def __len__(self) -> int:
        return len(self.process)

    def state_of(self, response: Array) -> ChannelState:
        """The state of a frequency response as the link's signals have it, in the white noise."""
        setup = self.setup
        shape = len(response), setup.antennas, setup.transmit_antennas, -1, len(setup.band)
        return ChannelState(
            on_band(response, setup.band).reshape(shape), on_axes(setup.white_noise)
        )

    @property
    def knowledge(self) -> ChannelState:
        """What the transmitter goes by in place of `truth`."""
        lent, state = self._lent_gains, self._knowledge
        is_changed = lent is not None and not np.array_equal(lent, state.gains)  # In place.
        return state.with_gains(self.known_gains) if is_changed else state

    @knowledge.setter
    def knowledge(self, state: ChannelState) -> None:
        self._knowledge, self._lent_gains = state, None

    @property
    def first(self) -> int:
        """The number of the first draw."""
        return self.process.first

    @property
    def taps(self) -> Array:
        """`[draws, taps]` or `[draws, antennas, taps]`: the impulse responses."""
        return self.process.taps

    @property
    def earlier(self) -> Array:
        """The same, at the time that the transmitter knows of."""
        return self.process.known_taps

    @property
    def weights(self) -> Array | None:
        """`[draws]` with importance sampling, else None. `count` applies them."""
        return self.process.weights

    @cached_property
    def ledger(self) -> Ledger:
        """What `count` and `add_histogram` have been told of this frame."""
        return Ledger(self.first, len(self), self.weights)

    @cached_property
    def response(self) -> Array:
        """The frequency response of `taps`, guards included."""
        return frequency_response(self.taps, self.setup.subcarriers)

    @property
    def gains(self) -> Array:
        """`[draws, N]`: the true |h|², added over the antennas."""
        return self.truth.gains

    @gains.setter
    def gains(self, gains: Array) -> None:
        self.truth = self.truth.with_gains(gains)

    @property
    def known_gains(self) -> Array:
        """`[draws, N]`: the |h|² that the transmitter goes by."""
        if self._lent_gains is None:
            self._lent_gains = self._knowledge.gains.copy()
        return self._lent_gains

    @known_gains.setter
    def known_gains(self, gains: Array) -> None:
        self.knowledge = self.knowledge.with_gains(gains)

    @property
    def noise(self) -> Any:
        """The true variance of the noise: a number, or an array that fits `[draws, N]`."""
        return by_subcarrier(self.truth.noise)

    @noise.setter
    def noise(self, variance: npt.ArrayLike) -> None:
        self.truth = replace(self.truth, noise=on_axes(variance))

    @property
    def known_noise(self) -> Any:
        """The variance of the noise that the transmitter goes by."""
        return by_subcarrier(self.knowledge.noise)

    @known_noise.setter
    def known_noise(self, variance: npt.ArrayLike) -> None:
        self.knowledge = replace(self.knowledge, noise=on_axes(variance))

    @property
    def interference(self) -> Any:
        """The variance of the interference, which both ends know and count."""
        return by_subcarrier(self.truth.interference)

    @interference.setter
    def interference(self, variance: npt.ArrayLike) -> None:
        self.truth = replace(self.truth, interference=on_axes(variance))
        self.knowledge = replace(self.knowledge, interference=on_axes(variance))

    @property
    def impairment(self) -> Impairment | None:
        """What the hardware does. A part adds its own by `Impairment.after`."""
        return self.truth.impairment

    @impairment.setter
    def impairment(self, impairment: Impairment | None) -> None:
        self.truth = replace(self.truth, impairment=impairment)

    @property
    def loaded_for(self) -> Impairment | None:
        """The impairment that the allocation was made for."""
        return self.knowledge.impairment

    @loaded_for.setter
    def loaded_for(self, impairment: Impairment | None) -> None:
        self.knowledge = replace(self.knowledge, impairment=impairment)

    @property
    def reserved(self) -> Sequence[int]:
        """The places among the N that must carry no data. Assigning to it adds places."""
        return sorted({*self.grid.reserved, *self.grid.comb.tolist()})

    @reserved.setter
    def reserved(self, places: npt.ArrayLike) -> None:
        self.grid = self.grid.reserving(places)

    @property
    def side_bits(self) -> float:
        """What each block spends on side information."""
        return self.grid.side_bits

    @side_bits.setter
    def side_bits(self, bits: float) -> None:
        self.grid = replace(self.grid, side_bits=bits)

    @property
    def _made(self) -> Loaded:
        if self._loaded is None:
            raise FmgscError(_TOO_EARLY)
        return self._loaded

    @property
    def allocation(self) -> Allocation:
        """What is sent."""
        return self._made.allocation

    @allocation.setter
    def allocation(self, allocation: Allocation) -> None:
        loaded = self._loaded or Loaded(
            allocation, np.zeros(allocation.power.shape), self.truth.precoder(self.grid.streams)
        )
        self._loaded = loaded._replace(allocation=allocation)

    @property
    def loaded_snr(self) -> Array:
        """`[draws, N]`: the linear SNRs that the allocation was made for."""
        return self._made.snr

    @property
    def precoder(self) -> Array:
        """`[draws, transmit antennas, streams, N]`: how the streams go to the antennas."""
        return self._made.precoder

    @precoder.setter
    def precoder(self, precoder: Array) -> None:
        self._loaded = self._made._replace(precoder=precoder)

    @property
    def snr(self) -> Array:
        """`[draws, N]`: each subcarrier's true linear SNR at equal power."""
        if self._loaded is None:
            return self.grid.combined(self.truth.snr(self.truth.precoder(self.grid.streams)))
        sent = self.precoder, self.allocation.power, stream_residual(self.setup)
        return self.grid.combined(self.truth.snr(*sent))

    @property
    def sending(self) -> Array:
        """`[draws, transmit antennas]`: whether each antenna sends any data."""
        power = by_stream(self.allocation.power, self.grid.streams)
        return np.asarray(np.logical_and(self.precoder, power[:, None]).any(axis=(2, 3)))

    def allocate(self, expected: Impairment | None = None) -> None:
        """Make the allocation anew, less the margin, for this impairment or for the present one."""
        self.loaded_for = expected = expected or self.impairment
        known = self.knowledge
        if expected is not None:  # An estimate holds the gain on its pilots, which must count once.
            known = known.scaled(1 / squared(expected.each.pilot_gain))
        margin = 10 ** ((self.setup["adaptation.margin_db"] + self.margin_db[:, None]) / 10)
        share = 1 - self.grid.comb_share - np.reshape(self.reserved_power, (-1, 1))
        self._loaded = Loader(self.setup, self.grid, self.modes, share).load(known, margin)

    def on(self, process: ChannelProcess) -> Self:
        """A frame of the same point on another process. It sends only pilots until it is loaded."""
        draws = type(self)(self.setup, process, self.modes, self._sender)
        draws.frame_number = self.frame_number
        draws.allocation = silence(len(process), self.setup)
        return draws

    def next_frame(self) -> Self:
        """The frame that follows in `setup.schedule`, before it is loaded."""
        period = self.setup.samples_in(self.setup.schedule.period_ms or 0.0)
        draws = type(self)(self.setup, self.process.later(period), self.modes, self._sender)
        draws.frame_number = self.frame_number + 1
        draws.margin_db, draws.memory = self.margin_db, self.memory
        return draws

    def sent_by(self, setup: Setup, sender: Sender) -> "Draws":
        """The same draws and allocation, for the link of a variant of the point."""
        draws = copy.copy(self)
        vars(draws).update(setup=setup, _sender=sender)
        return draws

    def later(self, span: slice, delay_ms: float) -> Self:
        """Some of the draws with the same allocation, on their channels so much later."""
        draws = self.on(self.process[span].later(self.setup.samples_in(delay_ms)))
        draws.allocation, draws.precoder = self.allocation[span], self.precoder[span]
        draws.grid = self.grid
        draws.impairment = self.impairment and Impairment(*(x[span] for x in self.impairment))
        draws.reserved_power = np.broadcast_to(self.reserved_power, len(self))[span]
        draws.inputs = {name: values[span] for name, values in self.inputs.items()}
        return draws

    @property
    def signals(self) -> list[str]:
        """The names of the signals that the point's link has."""
        return self._sender.signals()

    def send(
        self,
        blocks: int,
        signals: Sequence[str],
        purpose: int = 0,
        given: Mapping[str, Array] | None = None,
    ) -> Batches:
        """Run the link, batch by batch. Yields a slice of the draws, and its inputs and signals.

        A meter's reading is missing if a layer spans the signal that it would need.
        Purpose 0 has the bits and the noise of the counts; any other number has its own.
        Signals that are `given` take the place of the link's own, and make all draws one batch.
        """
        purpose += self.frame_number * _PURPOSES
        return self._sender.send(self, blocks, tuple(signals), purpose, given or {})

    @property
    def input_power(self) -> Array:
        """`[draws]`: the power of a block of data before any amplifier, over the total power P."""
        data = self.allocation.power.mean(axis=1)
        return np.asarray(data + self.reserved_power + self.grid.comb_share)

    def probe(self, before: str, after: str, margin_db: float = 0.0) -> Impairment:
        """Measure the Bussgang gain and the distortion of a nonlinear device between two signals.

        Link adaptation and the equaliser then count both. The two signals are grids, or samples at
        the symbol rate. An adaptive rule loads anew, as if the distortion were `margin_db` higher.
        Call it in `after_allocation`.
        """
        return adapt(self, (before, after), margin_db)

    def probe_power(self, before: str, after: str) -> Array:
        """`[draws]`: the power of the later signal's data blocks over the earlier one's.

        Both are samples, at any one rate. It is 1 for a draw that sends nothing.
        """
        return power_gain(self, before, after)

    def count(
        self,
        name: str,
        numerators: npt.ArrayLike,
        denominators: npt.ArrayLike = 1,
        *,
        keep: bool = True,
    ) -> None:
        """Report a value for each draw. The column `name` is Σ numerators / Σ denominators.

        Without `keep`, `Results.draws` leaves it out. The values then need not be one a draw,
        unless there are `weights`.
        """
        self.ledger.count(name, numerators, denominators, keep)

    def add_histogram(self, name: str, values: Array) -> None:
        """Report values that add up, bin by bin, over the chunks. Apply any `weights` first."""
        self.ledger.counts.add_histogram(name, values)


def silence(draws: int, setup: Setup) -> Allocation:
    """The allocation that sends nothing on so many draws."""
    places = len(setup.band) * setup.spatial_streams
    return Allocation.from_labels(np.zeros((draws, places), np.int32), 0, 0.0)


def _as_power(values: Array, role: str, shape: tuple[int, ...]) -> Array:
    power = numbers(values, role, None, "biuf", "a power of interference")
    if power.shape not in ((), shape[1:], (shape[0], 1), shape) or (power < 0).any():
        raise FmgscError(f"{role} must return powers from 0 that fit [draws, N], {list(shape)}")
    return np.broadcast_to(power, shape)

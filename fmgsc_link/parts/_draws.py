"""A chunk of draws on its way from the channel to the counts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.band import band_gains, on_band, widened, with_streams
from fmgsc_link._link.streams import by_stream, side_by_side
from fmgsc_link._results.counts import KEPT_DRAWS, UNWEIGHTED, WEIGHT, Counts, Ratio
from fmgsc_link.parts._impairment import Impairment
from fmgsc_link.parts._loading import LoadingRule, Waveform
from fmgsc_link.parts._masking import loaded_under, pilot_power
from fmgsc_link.parts._modes import Modes
from fmgsc_link.parts._part import is_users, role_of
from fmgsc_link.parts._probing import PROBING, adapt, power_gain, probe_blocks
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._streams import Mimo, load_streams, sending, snr_of

Batches = Iterator[tuple[slice, dict[str, Any]]]

_PURPOSES = 1 << 32  # Each frame of a draw has so many.


@dataclass
class Draws:
    """Consecutive draws of one point, which the parts prepare and measure in turn.

    N counts the subcarriers that are not guards, in the order of the DFT. With spatial streams,
    `snr`, `loaded_snr` and `allocation` have N × `setup.spatial_streams` places.

    Attributes:
        setup: The point.
        first: The number of the first draw.
        modes: Those of the loading rule, if it has any.
        taps: `[draws, taps]` or `[draws, antennas, taps]`, the channel.
        earlier: The same, at the time that the transmitter knows of.
        response: The frequency response of `taps`, guards included.
        gains: `[draws, N]`, its |h|², added over the antennas.
        noise: The variance of the noise, and of what acts like it.
        known_gains, known_noise: What the transmitter goes by in place of those two.
        interference: `[draws, N]`, the parts' `interference_on`, and what the noise has above its
            least; or the number 0.
        impairment: What the hardware does; a part adds its own by `Impairment.after`.
        reserved_power: The share of each draw's power that a part puts on `reserved` places.
        side_bits: What each block spends on side information.
        loaded_for, loaded_snr: The impairment and the `[draws, N]` SNRs that the allocation was
        made for.
        allocation: What is sent.
        weights: `[draws]` with importance sampling, else None. `count` applies them.
        frame_number: That of this frame in `setup.schedule`, from 0.
        margin_db: `[draws]`, what a protocol adds to `adaptation.margin_db`.
        memory: Whatever the parts want to keep from one frame of these draws to the next.
    """

    setup: Setup
    first: int
    modes: Modes | None
    taps: Array
    earlier: Array
    response: Array
    gains: Array
    noise: float
    known_gains: Array
    known_noise: float
    _send: Callable[["Draws", int, tuple[str, ...], int, Mapping[str, Array]], Batches]
    _counts: Counts
    impairment: Impairment | None = None
    _reserved: Sequence[int] = ()
    side_bits: float = 0.0
    loaded_for: Impairment | None = None
    loaded_snr: Array = field(init=False)
    allocation: Allocation = field(init=False)
    _signals: Callable[[], list[str]] = field(init=False, default=list)
    interference: float | Array = field(init=False, default=0.0)
    _coloured: float | Array = field(init=False, default=0.0)  # Of that, what the link adds.
    _before_loading: float | Array = field(init=False, default=0.0)  # That, at equal power.
    reserved_power: float | Array = field(init=False, default=0.0)
    weights: Array | None = field(init=False, default=None)
    _known_response: Array = field(init=False)  # Behind `known_gains`, for several antennas.
    _precoder: Array = field(init=False)  # `[draws, transmit antennas, streams, N]`.
    _later: Callable[[int, int, float], "Draws"] = field(init=False)
    frame_number: int = field(init=False, default=0)
    margin_db: Array = field(init=False)
    memory: dict[str, Any] = field(init=False, default_factory=dict)
    _time: float = field(init=False, default=0.0)  # In samples since the draw began.
    # The power that leaves the amplifier over that which enters, and the gain that follows it.
    _compression: float | Array = field(init=False, default=1.0)
    _output_gain: float | Array = field(init=False, default=1.0)
    _probes: dict[tuple[str, str], Impairment] = field(init=False, default_factory=dict)
    # Each count's numerators and denominators so far, where a draw has several frames.
    _sums: dict[str, tuple[Array, bool]] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.margin_db = np.zeros(len(self.taps))

    @property
    def snr(self) -> Array:
        """`[draws, N]`, each subcarrier's true linear SNR at equal power."""
        noise = self.noise + self.interference
        if (setup := self.setup).transmit_antennas > 1:
            gram = Mimo(self.response, noise, setup, self._precoder).gram(self.impairment)
            power = by_stream(self.allocation.power, setup.spatial_streams)
            return side_by_side(snr_of(gram, power, setup._stream_residual))
        return (
            self.gains / noise
            if self.impairment is None
            else self.impairment.snr(self.gains, noise)
        )

    @property
    def reserved(self) -> Sequence[int]:
        """The places among the N that must carry no data. Assigning to it adds places."""
        return sorted({*self._reserved, *self.setup._comb.tolist()})

    @reserved.setter
    def reserved(self, places: npt.ArrayLike) -> None:
        size = len(self.setup.band)
        self._reserved = [*self._reserved, *_as_places(places, size).tolist()]
        if len(self.reserved) == size:
            raise FmgscError("Draws.reserved leaves no subcarrier for the data")

    @property
    def _comb_power(self) -> float:
        """The share of the power that a comb's pilots take."""
        setup = self.setup
        return float(pilot_power(setup)[setup._comb].sum() / len(setup.band))

    @property
    def signals(self) -> list[str]:
        """The names of the signals that the point's link has."""
        return self._signals()

    def allocate(self, expected: Impairment | None = None) -> None:
        """Make the allocation anew, less the margin, for this impairment or for the present one."""
        setup = self.setup
        expected = expected or self.impairment
        margin = 10 ** ((setup["adaptation.margin_db"] + self.margin_db[:, None]) / 10)
        noise = self.known_noise + self.interference
        self.loaded_for = expected
        if setup.transmit_antennas > 1:
            return self._allocate_streams(noise, margin)
        if expected is None:
            snr = self.known_gains / (noise * margin)
        else:
            seen = self.known_gains / squared(expected.pilot_gain)[:, None]
            snr = expected.snr(seen, noise) / margin
        self.loaded_snr = snr
        self.allocation = self._loaded(snr)
        return None

    def _allocate_streams(self, noise: float | Array, margin: float | Array) -> None:
        setup = self.setup
        expected = self.loaded_for
        # A part may have changed the gains that are known.
        factor = self.known_gains / np.maximum(band_gains(self._known_response, setup.band), 1e-300)
        factor = factor if expected is None else factor / squared(expected.pilot_gain)[:, None]
        mimo = Mimo(self._known_response, noise / np.maximum(factor, 1e-30), setup)
        self._precoder = mimo.precoder
        self.allocation, self.loaded_snr = load_streams(
            mimo.gram(expected), margin, setup, self._loaded
        )

    def _silence(self) -> None:
        """Send nothing but any pilots."""
        setup = self.setup
        silent = np.zeros((len(self.taps), len(setup._places)), np.int32)
        self.allocation = Allocation.from_labels(silent, 0, 0.0)
        shape = len(silent), setup.transmit_antennas, setup.spatial_streams, len(setup.band)
        self._precoder = np.zeros(shape)

    @property
    def _sending(self) -> Array:
        """`[draws, transmit antennas]`: whether each has data."""
        if self.setup.transmit_antennas == 1:
            return np.ones((len(self.taps), 1), bool)
        return sending(self._precoder, self.allocation)

    @property
    def _rate(self) -> Array:
        """`[draws]`: the load, added over any spatial streams."""
        return self.allocation.rate * self.setup.spatial_streams

    def _loaded(self, snr: Array, streams: int = 1) -> Allocation:
        """What the rule makes of these SNRs, on the places that are free and under any mask."""
        setup = self.setup
        size = snr.shape[1]
        free = np.delete(np.arange(len(setup.band)), np.array(self.reserved, int))
        mask = setup._mask
        if mask is not None:
            free = free[mask[free] > 0]
            # Their power is raised when they are widened.
            mask = mask[free].repeat(streams) * (len(free) * streams / size)
        free = with_streams(free, streams)
        if len(free) < size:
            snr = on_band(snr, free) * (size / len(free))
        left = 1 - self._comb_power - np.reshape(self.reserved_power, (-1, 1))
        if takes_power := bool((left != 1).any()):
            snr = snr * left

        def load(snr: Array, setup: Setup) -> Allocation:
            allocation = setup.rule.allocate(snr, setup, self.modes)
            for part in setup.parts.values():
                if is_users(part) and isinstance(part, LoadingRule | Waveform):
                    _check(allocation, role_of(part), setup, snr.shape)
            return allocation

        allocation = load(snr, setup) if mask is None else loaded_under(mask, load, snr, setup)
        if takes_power:
            allocation = replace(allocation, power=allocation.power * left)
        return widened(allocation, free, size)

    @property
    def _power(self) -> Array:
        """`[draws]`: the power of a block of data, as a share of P."""
        return np.asarray(self.allocation.power.mean(1) + self.reserved_power + self._comb_power)

    def _energy_and_bits(self) -> tuple[Array, Array]:
        """For each draw, the energy over N0 and the information bits of one subcarrier use.

        The energy is what leaves the amplifier. Pilots and the prefix are not charged.
        """
        rate = self._rate
        setup = self.setup
        if setup.code.fills_streams:  # Their sizes are rounded.
            frame = self.allocation.frame(setup.code, setup.blocks)
            bits = np.bincount(frame.draw, setup.code.payloads(frame), len(rate))
            rate = bits / (setup.blocks * len(setup.band))
        side = np.minimum(self.side_bits / len(setup.band), rate)
        energy = (self._power - self._comb_power) * self._compression * self._output_gain**2
        return energy / setup.noise_variance, rate - side

    def later(self, span: slice, delay_ms: float) -> "Draws":
        """Some of the draws with the same allocation, on their channels so much later."""
        start, stop, _ = span.indices(len(self.taps))
        time = self._time + delay_ms * 1e-3 * self.setup.sample_rate_hz
        draws = self._later(self.first + start, self.first + stop, time)
        draws.allocation = self.allocation[span]
        draws.impairment = self.impairment and Impairment(*(x[span] for x in self.impairment))
        draws._reserved = self._reserved
        draws._output_gain = np.broadcast_to(self._output_gain, len(self.taps))[span]
        draws.reserved_power = np.broadcast_to(self.reserved_power, len(self.taps))[span]
        draws.side_bits = self.side_bits
        draws.frame_number = self.frame_number
        if self.setup.transmit_antennas > 1:
            draws._precoder = self._precoder[span]
        return draws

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
        return self._send(self, blocks, tuple(signals), purpose, given or {})

    def probe(self, before: str, after: str, margin_db: float = 0.0) -> Impairment:
        """Measure the gain and the distortion between two signals, and have both ends count them.

        The two are grids, or samples at the symbol rate. An adaptive rule loads anew, as if the
        distortion were `margin_db` higher. Call it in `after_allocation`.
        """
        return adapt(self, (before, after), margin_db)

    def probe_power(self, before: str, after: str) -> Array:
        """`[draws]`: the power of the later signal's data blocks over the earlier one's.

        Both are samples, at any one rate. It is 1 for a draw that sends nothing.
        """
        return power_gain(self, before, after)

    def _send_probe(self, signals: Sequence[str]) -> Batches:
        """`send`, for a few blocks that have bits of their own."""
        return self.send(probe_blocks(self.setup), signals, PROBING)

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
        ratio = Ratio.of(numerators, denominators)
        if self._sums is not None and ratio.units == len(self.taps):
            pairs = np.array(np.broadcast_arrays(numerators, denominators), float)
            self._sums[name] = pairs + self._sums.get(name, [0])[0], keep
            return
        if self.weights is not None and name != WEIGHT:
            if ratio.units != len(self.weights):
                raise FmgscError(f"with importance sampling, '{name}' needs one value a draw")
            self._counts.add_ratio(UNWEIGHTED + name, ratio)
            ratio = Ratio.of(self.weights * numerators, self.weights * denominators)
        self._counts.add_ratio(name, ratio)
        if keep and self.first < KEPT_DRAWS:
            pairs = np.array(
                [np.broadcast_to(x, len(self.taps)) for x in (numerators, denominators)], float
            )
            self._counts.kept[name] = [(self.first, pairs[:, : KEPT_DRAWS - self.first])]

    def add_histogram(self, name: str, values: Array) -> None:
        """Report values that add up, bin by bin, over the chunks. Apply any `weights` first."""
        self._counts.add_histogram(name, values)


def _as_places(given: npt.ArrayLike, size: int) -> Array:
    places = np.asarray(given)
    if places.dtype == bool and places.shape == (size,):
        places = np.flatnonzero(places)
    whole = places.ndim == 1 and (places.dtype.kind in "iu" or not places.size)
    if not whole or (places < -size).any() or (places >= size).any():
        raise FmgscError(f"Draws.reserved must list places among the {size} subcarriers")
    return np.asarray(places.astype(int) % size)


def _check(allocation: Any, role: str, setup: Setup, shape: tuple[int, ...]) -> None:
    if not isinstance(allocation, Allocation) or allocation.labels.shape != shape:
        got = (
            list(allocation.labels.shape)
            if isinstance(allocation, Allocation)
            else type(allocation).__name__
        )
        raise FmgscError(
            f"{role} must return an Allocation of [draws, N], here {list(shape)}, not {got}"
        )
    try:
        allocation.frame(setup.code, 1)
    except FmgscError as error:
        raise FmgscError(f"{role} returned an allocation that cannot be sent: {error}") from None
    if (spent := allocation.power.mean(axis=1).max()) > 1 + 1e-5:
        raise FmgscError(f"{role} spends a mean power of {spent:.4g}; a fair comparison allows 1")
    if allocation.power.max() > setup.most_power * (1 + 1e-5):
        raise FmgscError(f"{role} passes the power mask; it cannot give more than setup.most_power")
    most = setup["adaptation.max_bits_per_symbol"]
    if "adaptation.max_bits_per_symbol" in setup.given and allocation.bits_per_symbol.max() > most:
        raise FmgscError(f"{role} loads more than adaptation.max_bits_per_symbol = {most}")
